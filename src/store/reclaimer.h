// Frees retired nodes and tables once no lane protects them. See lane.h. Values do not wait for
// this: they die at their last release.
//
// It takes no lock and never waits. Each thread frees what it retired, a few kilobytes at a time,
// and leaves whatever is still protected for the next collection by any thread.
//
// A node in the pool's own pages keeps its whole slab resident, so it may not wait with a thread
// that could stay idle. Those wait with the thread's stripe, where anyone can collect them.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "pages/own_pages.h"
#include "store/lane.h"
#include "store/node.h"
#include "store/table.h"

namespace magazine::internal {

class Reclaimer {
 public:
  explicit Reclaimer(LaneRegistry& registry) : registry_(registry) {}
  Reclaimer(const Reclaimer&) = delete;
  Reclaimer& operator=(const Reclaimer&) = delete;
  ~Reclaimer();

  LaneRegistry& registry() const { return registry_; }

  // Call these two unlocked. `own` is the calling thread's lane, in whose retired() it has put the
  // nodes that it retired. The second is for any caller, and frees all that it can.
  void collect_if_due(Lane& own) noexcept {
    if (own.retired().bytes > own.retired().most_bytes) collect_due(own);
  }
  void collect(Lane* own) noexcept;

  // Null until the second is called, which throws std::bad_alloc.
  OwnPages* pages() const { return paged_.load(); }
  void need_pages();

  // These are freed by the next collect(). The first is for a thread that has no lane.
  void retire(Node& node) noexcept;
  void retire(Table table) noexcept;

  // Relaxed: whoever retired the table asks too.
  bool has_new_tables() const { return new_tables_.load(std::memory_order_relaxed) != 0; }

  // The size of the pool's indexes, which says how much unfreed memory it can afford. It wraps.
  size_t index_bytes() const { return index_bytes_; }
  void add_index_bytes(size_t change) { index_bytes_ += change; }

 private:
  struct Paged : OwnPages {
    // Relaxed, for `bytes`: it only says when to collect.
    struct alignas(kCacheLine) Waiting {
      std::atomic<Node*> nodes{nullptr};
      std::atomic<size_t> bytes{0};

      NodeList take() {
        bytes.store(0, std::memory_order_relaxed);
        return NodeList(nodes.load() != nullptr ? nodes.exchange(nullptr) : nullptr);
      }
    };
    std::array<Waiting, kFronts> waiting;
  };

  enum class Fronts : uint8_t { kFill, kPassBy };

  void collect_due(Lane& own) noexcept;
  NodeList hand_over_paged(Lane& own) noexcept;
  NodeList take_all_paged() noexcept;
  void set_quotas(Lane& own) const;
  void free_nodes(NodeList& nodes, Lane* own, Fronts fronts);
  void free_all(NodeList& nodes, Lane* own, Fronts fronts);
  void free_tables(Lane* own);

  LaneRegistry& registry_;
  std::atomic<Paged*> paged_{nullptr};
  std::atomic<size_t> index_bytes_{0};
  std::atomic<Node*> kept_nodes_{nullptr};
  std::atomic<uintptr_t> new_tables_{0};
  std::atomic<uintptr_t> kept_tables_{0};
};

}  // namespace magazine::internal
