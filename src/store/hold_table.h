#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <source_location>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/processor.h"
#include "base/test_hooks.h"
#include "store/node.h"

namespace magazine::internal {

class Lane;

inline bool is_tracked(std::source_location site) {
  return std::bit_cast<uintptr_t>(site) != std::bit_cast<uintptr_t>(kUntracked);
}

// A line of an adapter would tell nobody anything, so a storage engine's Hold has these bits in
// place of a site. No true site has the first, since that is an aligned address.
struct EngineSite {
  static constexpr uintptr_t kMark = 1;
  static constexpr uintptr_t kDeliberate = 2;
  static constexpr uintptr_t kOneMoreOwner = 4;  // The rest of the word counts these.

  // It must not be read as a source_location. No HoldSighting has one.
  static std::source_location make() { return std::bit_cast<std::source_location>(kMark); }
};

// Where and when a reference was taken, under PoolOptions::capture_stacks.
struct Trace {
  static constexpr size_t kMaxFrames = 48;  // A storage engine may take up half of them.

  [[gnu::cold]] void capture() noexcept;

  std::atomic<int64_t> time{0};
  std::array<std::atomic<void*>, kMaxFrames> frames{};  // Null after the last.
};

// A consistent copy of a Hold.
struct HoldSighting {
  enum class Owner : uint8_t { kSite, kEngine, kEngineDeliberately };

  Node* node = nullptr;
  Owner owner = Owner::kSite;
  std::source_location site;
  uint32_t thread = 0;
  std::optional<int64_t> time;
  std::vector<void*> frames;
};

// The record of one reference. Only the thread that owns its table fills it, but any thread may
// vacate it, with one store: that is all it takes for an entry to move between threads.
//
// An audit reads it as a seqlock: `serial` is odd from begin() to end(). The owner's release stores
// pair with the acquire loads in read().
struct Hold {
  // Set in `word` while the reference is not in the node's count. See references.h.
  static constexpr uintptr_t kUncounted = 1;

  static uintptr_t word_for(const Node& node) { return reinterpret_cast<uintptr_t>(&node); }

  // Acquire: pairs with vacate(), so that the next user's writes follow the last one's.
  bool is_vacant() const { return word.load(std::memory_order_acquire) == 0; }
  void vacate() { word.store(0, std::memory_order_release); }

  // The relaxed loads are of the owner's own stores.
  [[gnu::always_inline]] void begin(std::source_location new_site, uint32_t new_thread) {
    serial.store(serial.load(std::memory_order_relaxed) | 1, std::memory_order_release);
    site.store(std::bit_cast<uintptr_t>(new_site), std::memory_order_release);
    thread.store(new_thread, std::memory_order_release);
  }
  [[gnu::always_inline]] void end() {
    yield_point("hold.described");
    serial.store(serial.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

  // In place of end(), for a counted reference.
  void complete(const Node& node) {
    word.store(word_for(node), std::memory_order_release);
    end();
  }

  // Empty if the record is vacant or was reused meanwhile. Otherwise `reader` protects the node.
  std::optional<HoldSighting> read(Lane& reader, const Trace* trace) const;

  std::atomic<uintptr_t> word{0};  // The node's address, or zero.
  std::atomic<uint64_t> hash{0};   // While it is kUncounted: of the key that was asked for.
  std::atomic<uintptr_t> site{0};  // As an atomic struct it would be stored by way of the stack.
  std::atomic<uint32_t> serial{0};
  std::atomic<uint32_t> thread{0};
};

// One thread's records. They never move, and are kept for reuse as long as the pool lives.
class HoldTable {
 public:
  // The records that may be kUncounted. Each is somewhere that eviction has to look.
  static constexpr size_t kQuickHolds = 4;

  enum class Traces : uint8_t { kNone, kOneEach };

  explicit HoldTable(Traces traces) : first_(kFirstChunkHolds, traces) { enter_group(); }
  HoldTable(const HoldTable&) = delete;
  HoldTable& operator=(const HoldTable&) = delete;

  // These are for the owning thread. The record is its to fill until it next asks.

  // Constant amortised time. Throws std::bad_alloc.
  Hold& vacant() { return cursor_->is_vacant() ? *cursor_ : seek_vacant(); }
  Trace* trace_of_vacant() { return chunk_->trace_of(*cursor_); }

  Hold* vacant_quick() {
    Hold* hold = quick_.data();
    while (!hold->is_vacant()) {
      if (hold++ == &quick_.back()) return nullptr;
    }
    return hold;
  }

  // These are for any thread.

  std::span<Hold> quick() { return quick_; }

  // Visits at least the records that are in use throughout.
  void for_each(absl::FunctionRef<void(const Hold&, const Trace*)> visit);

 private:
  static constexpr size_t kFirstChunkHolds = 4;
  static constexpr size_t kHoldsPerGroup = 128;

  // Lets for_each() pass over records that have stayed vacant. The owner fills them only while its
  // cursor is among them, and `visits` is odd for that time. So a group that was seen vacant after
  // an even count stays vacant until the count changes.
  struct Group {
    std::atomic<uint32_t> visits{0};
    std::atomic<uint32_t> vacant_at{0};
  };

  struct Chunk {
    Chunk(size_t size, Traces wanted)
        : holds(size),
          groups((size + kHoldsPerGroup - 1) / kHoldsPerGroup),
          traces(wanted == Traces::kOneEach ? size : 0) {}
    ~Chunk() { delete next.load(); }

    size_t index_of(const Hold& hold) const { return static_cast<size_t>(&hold - holds.data()); }
    Trace* trace_of(const Hold& hold) { return traces.empty() ? nullptr : &traces[index_of(hold)]; }

    std::vector<Hold> holds;
    std::vector<Group> groups;
    std::vector<Trace> traces;
    std::atomic<Chunk*> next{nullptr};
  };

  [[gnu::cold]] Hold& seek_vacant();
  Chunk& next_chunk();
  Group& group() { return chunk_->groups[chunk_->index_of(*cursor_) / kHoldsPerGroup]; }
  void enter_group() { ++group().visits; }

  alignas(kCacheLine) std::array<Hold, kQuickHolds> quick_;
  Chunk first_;
  Chunk* chunk_ = &first_;
  Hold* cursor_ = first_.holds.data();
  size_t capacity_ = kFirstChunkHolds;
  size_t taken_this_lap_ = 0;  // Records that the cursor arrived at and found in use.
};

}  // namespace magazine::internal
