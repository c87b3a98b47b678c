// Nodes in order of a rank that may rise behind the queue's back. Used only under the pool's lock.
//
// A hit raises a node's stamp and tells nobody, which is why readers need no lock. The queue finds
// out when that node seems to come first: first() calls it *stale*, and refile() puts it where it
// belongs. Since ranks only rise, a node that comes first and is not stale is the true first.
//
// Nodes lie in chunks of 64. Those that arrive in order, as new ones do, fill a line of chunks.
// The others fill chunks that wait in a heap, and are sorted when they reach its top.
//
// A held node keeps its place, yet eviction meets it only once: it is *passed* until reconsidered.

#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "base/indexed_heap.h"
#include "base/processor.h"
#include "base/rank.h"
#include "base/test_hooks.h"
#include "store/node.h"

namespace magazine::internal {

enum class Among : uint8_t { kAll, kUnpassed };

// No node comes before `rank`. Unless it is stale, that is the rank of `node`.
struct Ranked {
  Node* node = nullptr;
  Rank rank = kNever;
  bool stale = false;
};

class Chunk {
 public:
  static constexpr uint32_t kSlots = 64;

  // The slots do not change while the chunk is lent, so its borrower may read them unlocked.
  Node& operator[](uint32_t slot) const { return *nodes_[slot]; }

  // For the borrower of an empty chunk, before the node is published. Stamps must not fall.
  void fill(uint32_t slot, Node& node) {
    nodes_[slot] = &node;
    node.set_place((id_ * kSlots) + slot);
  }

  static uint32_t capacity() { return chunk_slots_or(kSlots); }

  uint64_t live_slots() const { return live_; }
  uint64_t lent_slots() const { return lent_; }
  Rank floor() const { return floor_; }

  // Whether eviction has yet to ask for what it will read of these nodes. It is taken to do so now.
  bool take_coldness() { return std::exchange(is_cold_, false); }

  std::array<uint32_t, 2> positions{};  // For the heaps, by Among.

 private:
  template <class Axis>
  friend class Queue;
  friend struct Invariants;

  enum class Home : uint8_t { kSpare, kLine, kHeaps, kLent };

  uint64_t slots_among(Among among) const {
    return among == Among::kAll ? live_ : live_ & ~passed_;
  }

  void prefetch_first(uint64_t slots) const {
    if (slots != 0) (*this)[static_cast<uint32_t>(std::countr_zero(slots))].prefetch();
  }

  uint64_t live_ = 0;  // A bit for each slot.
  uint64_t passed_ = 0;
  uint64_t lent_ = 0;
  uint64_t met_ = 0;  // While it is lent to be filled: the nodes that meet() has added.
  uint64_t met_heft_ = 0;
  Rank floor_ = kNever;  // No node here has a lower rank.
  Chunk* older_ = nullptr;
  Chunk* newer_ = nullptr;
  uint32_t id_ = 0;
  uint8_t filled_ = 0;
  Home home_ = Home::kSpare;
  bool sorted_ = true;
  bool is_cold_ = true;
  std::array<Node*, kSlots> nodes_;
};

// The numbers of the bits that are set in a mask, as a range.
class Slots {
 public:
  explicit Slots(uint64_t mask) : mask_(mask) {}

  Slots begin() const { return *this; }
  static Slots end() { return Slots(0); }
  uint32_t operator*() const { return static_cast<uint32_t>(std::countr_zero(mask_)); }
  void operator++() { mask_ &= mask_ - 1; }
  bool operator==(const Slots&) const = default;

 private:
  uint64_t mask_;
};

// The two things that a Queue can order nodes by.
struct ByStamp {
  static Ranked read(Node& node) {
    const Recency recency = node.recency();
    return {&node, recency.stamp(), recency.hits() != 0};
  }
  static uint32_t place(const Node& node) { return node.place(); }
  static void set_place(Node& node, uint32_t place) { node.set_place(place); }
};

struct ByTime {
  static Ranked read(Node& node) { return {&node, node.annex()->filed_under}; }
  static uint32_t place(const Node& node) { return node.annex()->place; }
  static void set_place(Node& node, uint32_t place) { node.annex()->place = place; }
};

template <class Axis>
class Queue {
 public:
  Queue() = default;
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
  ~Queue();

  uint64_t count() const { return count_; }

  // A promise is room for a node to come. It throws std::bad_alloc.
  void promise(uint32_t nodes);
  bool try_promise(uint32_t nodes = 1) noexcept;
  void withdraw(uint32_t promised) noexcept { promised_ -= promised; }

  // Frees the spare chunks that are not needed for the promises and this many slots more.
  void keep_spare_room(uint64_t slots) noexcept;

  // Uses up a promise, and returns the node's rank.
  Rank add(Node& node) noexcept;

  // Returns false if the chunk's borrower may still read the node. See take_back().
  bool remove(Node& node) noexcept;

  // For a node whose rank has risen. Without memory it stays in its chunk, which is only slower.
  void refile(Node& node) noexcept;

  Ranked first(Among among) noexcept;

  void prefetch_ends() const {
    for (const Chunk* chunk : {oldest_, tail_}) {
      if (chunk == nullptr) continue;
      for (size_t line = 0; line < 3; ++line)
        __builtin_prefetch(reinterpret_cast<const char*>(chunk) + (line * kCacheLine));
    }
  }

  void pass(Node& node) noexcept;
  void reconsider(Node& node) noexcept;  // Does nothing unless it was passed.

  Chunk& chunk_of(const Node& node) const {
    return *chunks_[Axis::place(node) / Chunk::kSlots].chunk;
  }
  uint64_t unpassed_slots_after(const Node& node) const {
    return chunk_of(node).slots_among(Among::kUnpassed) & -(2 * bit_of(node));
  }

  // Takes the node's chunk out of the order, if it can. A borrower may read
  // its nodes without the lock. They can be removed meanwhile, but must not be freed.
  Chunk* try_lend(const Node& node) noexcept;
  void take_back(Chunk& chunk) noexcept;

  // For a borrower that reads the node no more, and may now refile it.
  void unlend(const Node& node) noexcept { chunk_of(node).lent_ &= ~bit_of(node); }

  // For a borrower that has evicted these, and reads them no more.
  void remove_lent(Chunk& chunk, uint64_t slots) noexcept;

  // A borrower may also fill an empty chunk, whose nodes are then added in one step when it is
  // taken back. Whoever needs one of them in the queue before that meets it. The first throws
  // std::bad_alloc.
  Chunk& lend_empty();
  bool is_unmet(const Node& node) const {
    return Axis::place(node) != kNowhere && (chunk_of(node).live_ & bit_of(node)) == 0;
  }
  void meet(Node& node) noexcept;

  // Returns the count and heft of the nodes that had been met.
  std::pair<uint64_t, uint64_t> take_filled(Chunk& chunk, uint32_t filled, Rank floor) noexcept;

  // While it is frozen, no node goes to another chunk of the queue.
  void freeze() { ++frozen_; }
  void thaw() { --frozen_; }

  uint32_t chunk_ids() const { return static_cast<uint32_t>(chunks_.size()); }
  const Chunk* chunk_with(uint32_t id) const {
    return id < chunks_.size() ? chunks_[id].chunk : nullptr;
  }

 private:
  friend struct Invariants;
  using Home = Chunk::Home;

  struct Entry {
    Chunk* chunk;
    uint32_t next_unused;  // If there is no chunk.
  };

  static uint32_t capacity() { return Chunk::capacity(); }
  static uint64_t bit_of(const Node& node) {
    return uint64_t{1} << (Axis::place(node) % Chunk::kSlots);
  }
  IndexedHeap<Chunk>& heap(Among among) { return heaps_[static_cast<size_t>(among)]; }
  const IndexedHeap<Chunk>& heap(Among among) const { return heaps_[static_cast<size_t>(among)]; }
  bool is_open(const Chunk& chunk) const { return &chunk == tail_ || &chunk == loose_; }

  Ranked first_in_heap(Among among, Ranked best) noexcept;
  void make_chunk();
  Chunk& open_chunk_for(Rank rank);
  void take_out(Chunk& chunk, Node& node);
  bool try_move(Node& node);
  void dissolve(Chunk& chunk);
  void sort(Chunk& chunk);
  void join_heaps(Chunk& chunk);
  void leave_home(Chunk& chunk);
  void recycle(Chunk& chunk);

  // The line. `tail_` takes nodes in order, and is the line's newest unless it has gone to the
  // heaps.
  Chunk* oldest_ = nullptr;
  Chunk* tail_ = nullptr;
  Rank newest_rank_ = -kNever;
  uint64_t count_ = 0;

  // Slots that are yet to be filled, in spare and open chunks. Any of them can take any node.
  uint32_t room_ = 0;
  uint32_t promised_ = 0;  // Never more than `room_`.

  absl::InlinedVector<Entry, 2> chunks_;  // By id.
  std::array<IndexedHeap<Chunk>, 2> heaps_{IndexedHeap<Chunk>(0), IndexedHeap<Chunk>(1)};

  Chunk* newest_ = nullptr;
  Chunk* loose_ = nullptr;  // Takes the nodes that come out of order.
  Chunk* spares_ = nullptr;
  uint32_t first_unused_ = kNowhere;
  uint32_t chunk_count_ = 0;
  uint32_t frozen_ = 0;
};

extern template class Queue<ByStamp>;
extern template class Queue<ByTime>;

}  // namespace magazine::internal
