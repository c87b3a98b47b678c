#pragma once

#include <array>
#include <cstddef>

#include "store/node.h"

namespace magazine::internal {

// The memory of a few freed nodes, kept by one thread for its next inserts. Nodes are freed in
// batches that overflow malloc's own cache, and malloc then waits for each cold piece in turn; here
// the next piece is fetched ahead.
class SpareNodes {
 public:
  SpareNodes() = default;
  SpareNodes(const SpareNodes&) = delete;
  SpareNodes& operator=(const SpareNodes&) = delete;
  ~SpareNodes();

  // `bytes` is the size of a node's allocation. Null if there is no such piece.
  void* take(size_t bytes) noexcept;

  void set_most_bytes(size_t bytes) { most_bytes_ = bytes; }

  // Returns false, and the memory stays the caller's, if it is too large or there is enough.
  bool try_keep(void* memory, size_t bytes) noexcept;

 private:
  struct Piece {
    Piece* next;
  };

  static constexpr size_t kLargest = 256;

  std::array<Piece*, (kLargest / alignof(Node)) + 1> by_size_{};
  size_t bytes_ = 0;
  size_t most_bytes_ = 0;
};

}  // namespace magazine::internal
