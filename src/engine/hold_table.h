#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <source_location>
#include <span>
#include <vector>

#include "engine/node.h"
#include "sync/pool_mutex.h"

namespace magazine::internal {

inline bool is_tracked(std::source_location site) {
  return std::bit_cast<uintptr_t>(site) != std::bit_cast<uintptr_t>(kUntracked);
}

// Where and when a reference was taken, under PoolOptions::capture_stacks.
struct Trace {
  static constexpr size_t kMaxFrames = 24;

  std::atomic<int64_t> time{0};
  std::array<std::atomic<void*>, kMaxFrames> frames{};  // Null after the last.
};

// A consistent copy of a Hold.
struct HoldSighting {
  Node* node = nullptr;
  std::source_location site;
  uint32_t thread = 0;
  std::optional<int64_t> time;
  std::vector<void*> frames;
};

// The record of one reference. Only the thread that owns its table fills it, but any thread may
// vacate it, with one store: that is all it takes for an entry to move between threads.
//
// An audit reads it as a seqlock. The owner changes `serial` before the other fields and `word`
// after them, all with release stores, which pair with the acquire loads in read().
struct Hold {
  // A std::source_location. As an atomic struct it would be stored by way of the stack.
  using SiteBits = uintptr_t;

  // Set in `word` while the reference is not in the node's count. See references.h.
  static constexpr uintptr_t kUncounted = 1;

  static uintptr_t word_for(const Node& node) { return reinterpret_cast<uintptr_t>(&node); }

  Hold() = default;
  ~Hold() { delete trace.load(); }

  // Acquire: pairs with vacate(), so that the next user's writes follow the last one's.
  bool is_vacant() const { return word.load(std::memory_order_acquire) == 0; }
  void vacate() { word.store(0, std::memory_order_release); }

  [[gnu::always_inline]] void describe(uint32_t new_serial, std::source_location new_site,
                                       uint32_t new_thread) {
    serial.store(new_serial, std::memory_order_release);
    site.store(std::bit_cast<SiteBits>(new_site), std::memory_order_release);
    thread.store(new_thread, std::memory_order_release);
  }

  void publish(const Node& node) { word.store(word_for(node), std::memory_order_release); }

  // Needs `trace`.
  void capture_stack(int64_t now) noexcept;

  // Empty if the record is vacant or was reused meanwhile. The lock keeps the node from being
  // freed.
  std::optional<HoldSighting> read() const MAGAZINE_LOCKED;

  std::atomic<uintptr_t> word{0};  // The node's address, or zero.
  std::atomic<SiteBits> site{0};
  std::atomic<uint32_t> serial{0};
  std::atomic<uint32_t> thread{0};
  std::atomic<Trace*> trace{nullptr};
};

// One thread's records. They never move, and are kept for reuse as long as the pool lives.
class HoldTable {
 public:
  // Each record is also somewhere that eviction has to look, so these are few.
  static constexpr size_t kUncountedHolds = 4;

  struct Chunk {
    explicit Chunk(size_t size) : holds(size) {}
    ~Chunk() { delete next.load(); }

    std::vector<Hold> holds;
    std::atomic<Chunk*> next{nullptr};
  };

  HoldTable() = default;
  HoldTable(const HoldTable&) = delete;
  HoldTable& operator=(const HoldTable&) = delete;

  // These are for the owning thread. The record is its to fill until it next asks.

  // Constant amortised time. Throws std::bad_alloc.
  Hold& vacant() { return cursor_->is_vacant() ? *cursor_ : seek_vacant(); }

  // The one that vacant() would try first.
  Hold& at_hand() { return *cursor_; }

  Hold* vacant_uncounted() {
    for (Hold& hold : uncounted_) {
      if (hold.is_vacant()) return &hold;
    }
    return nullptr;
  }

  std::span<Hold> uncounted() { return uncounted_; }
  const Chunk& first_chunk() const { return first_; }

 private:
  static constexpr size_t kFirstChunkHolds = 8;

  Hold& seek_vacant();
  Chunk& next_chunk();

  alignas(kCacheLine) std::array<Hold, kUncountedHolds> uncounted_;
  Chunk first_{kFirstChunkHolds};
  Chunk* chunk_ = &first_;
  Hold* cursor_ = first_.holds.data();
  size_t capacity_ = kFirstChunkHolds;
  size_t taken_this_lap_ = 0;  // Records that the cursor arrived at and found in use.
};

}  // namespace magazine::internal
