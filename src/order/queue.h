// Nodes in order of a rank that may rise behind the queue's back. Used under one stripe's lock.
//
// A hit raises a node's stamp and tells nobody, which is why readers need no lock. The queue finds
// out when that node seems to come first: first() calls it *stale*, and refile() puts it where it
// belongs. Since ranks only rise, a node that comes first and is not stale is the true first.
//
// Nodes lie in chunks of 32. Those that arrive in order, as new ones do, fill a line of chunks.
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
#include <vector>

#include "base/assert.h"
#include "base/indexed_heap.h"
#include "base/processor.h"
#include "base/rank.h"
#include "base/test_hooks.h"
#include "store/node.h"

namespace magazine::internal {

enum class Among : uint8_t { kAll, kUnpassed };

// No node comes before `rank`. Unless it is stale, that is the rank of `node`.
struct Ranked {
  friend bool operator<(const Ranked& a, const Ranked& b) { return a.rank < b.rank; }

  // For the order of eviction. Under the lock of its stripe, a cached node stays stale once it is.
  bool is_stale() const { return node != nullptr && node->recency().hits() != 0; }

  Node* node = nullptr;
  Rank rank = kNever;
};

// One look at a node.
struct Reading {
  Rank rank = kNever;
  bool stale = false;
};

class Chunk {
 public:
  // With more, a cache of one entry is too large.
  static constexpr uint32_t kSlots = 32;

  static uint32_t capacity() { return chunk_slots_or(kSlots); }

  Node& operator[](uint32_t slot) const { return *nodes_[slot]; }
  uint32_t live_slots() const { return live_; }
  Rank floor() const { return floor_; }
  const Chunk* next_in_line() const { return home_ == Home::kLine ? newer_ : nullptr; }

  // True the first time that eviction comes to these nodes.
  bool is_newly_reached() { return !std::exchange(was_reached_, true); }

  std::array<uint32_t, 2> positions{};  // For the heaps, by Among.

 private:
  template <class Axis>
  friend class Queue;
  friend struct Invariants;

  enum class Home : uint8_t { kSpare, kLine, kHeaps };

  uint32_t slots_among(Among among) const {
    return among == Among::kAll ? live_ : live_ & ~passed_;
  }

  uint32_t live_ = 0;  // A bit for each slot.
  uint32_t passed_ = 0;
  Rank floor_ = kNever;  // No node here has a lower rank.
  Chunk* older_ = nullptr;
  Chunk* newer_ = nullptr;
  uint32_t id_ = 0;
  uint8_t filled_ = 0;
  Home home_ = Home::kSpare;
  bool sorted_ = true;
  bool was_reached_ = false;
  std::array<Node*, kSlots> nodes_;
};

// The numbers of the bits that are set in a mask, as a range.
class Slots {
 public:
  explicit Slots(uint32_t mask) : mask_(mask) {}

  Slots begin() const { return *this; }
  static Slots end() { return Slots(0); }
  uint32_t operator*() const { return static_cast<uint32_t>(std::countr_zero(mask_)); }
  void operator++() { mask_ &= mask_ - 1; }
  bool operator==(const Slots&) const = default;

 private:
  uint32_t mask_;
};

// The two things that a Queue can order nodes by.
struct ByStamp {
  static Reading read(const Node& node) {
    const Recency recency = node.recency();
    return {recency.stamp(), recency.hits() != 0};
  }
  static uint32_t place(const Node& node) { return node.place(); }
  static void set_place(Node& node, uint32_t place) { node.set_place(place); }
};

struct ByTime {
  static Reading read(const Node& node) { return {node.known_annex().filed_under}; }
  static uint32_t place(const Node& node) { return node.known_annex().place; }
  static void set_place(Node& node, uint32_t place) { node.known_annex().place = place; }
};

template <class Axis>
class Queue {
 public:
  Queue() = default;
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
  ~Queue();

  uint64_t count() const { return count_; }

  // Makes room for one add(). No other call uses that up. The first throws std::bad_alloc.
  void reserve() {
    if (room_ == 0) make_chunk();
  }
  bool try_reserve_another() noexcept { return room_ >= 2 || try_make_room(2); }

  // Frees the spare chunks that are not needed for this many slots.
  [[gnu::noinline]] void keep_spare_room(uint64_t slots) noexcept;

  // The caller keeps the place where Axis::place() finds it. The queue updates it from then on.
  [[nodiscard]] uint32_t add(Node& node, Rank rank) noexcept;
  void remove(uint32_t place) noexcept;

  // For a node that has taken over another's place and rank.
  void substitute(Node& node) noexcept {
    chunk_of(node).nodes_[Axis::place(node) % Chunk::kSlots] = &node;
  }

  // For a node whose rank has risen. Without memory it stays in its chunk, which is only slower.
  [[gnu::noinline]] void refile(Node& node) noexcept;

  // Any node that ranks no higher than `enough` may be given in place of the first, which spares
  // most of the merging of chunks.
  Ranked first(Among among, Rank enough = -kNever) noexcept;

  // The lowest of some dozens of unpassed nodes from all over the queue, by their present ranks.
  Ranked lowest_of_sample(uint64_t seed) const noexcept;

  void pass(Node& node) noexcept;
  void reconsider(Node& node) noexcept;  // Does nothing unless it was passed.

  Chunk& chunk_of(const Node& node) const { return *chunks_[Axis::place(node) / Chunk::kSlots]; }
  uint32_t unpassed_slots_after(const Node& node) const {
    return chunk_of(node).slots_among(Among::kUnpassed) & -(2 * bit_of(node));
  }

  // While it is frozen, no node goes to another chunk of the queue.
  void freeze() { ++frozen_; }
  void thaw() { --frozen_; }
  bool is_frozen() const { return frozen_ != 0; }

  uint32_t chunk_ids() const { return static_cast<uint32_t>(chunks_.size()); }
  const Chunk* chunk_with(uint32_t id) const { return id < chunks_.size() ? chunks_[id] : nullptr; }

 private:
  friend struct Invariants;
  using Home = Chunk::Home;

  static uint32_t capacity() { return Chunk::capacity(); }
  static uint32_t bit_of(const Node& node) { return 1U << (Axis::place(node) % Chunk::kSlots); }
  IndexedHeap<Chunk>& heap(Among among) { return heaps_[static_cast<size_t>(among)]; }
  const IndexedHeap<Chunk>& heap(Among among) const { return heaps_[static_cast<size_t>(among)]; }
  bool is_open(const Chunk& chunk) const { return &chunk == tail_ || &chunk == loose_; }

  size_t chunk_count() const { return chunks_.size() - unused_ids_.size(); }
  bool is_sparse() const;
  Chunk& take_out(uint32_t place);
  bool try_move(Node& node);
  void recycle_unused_tail();

  // The rare steps. In a template, GCC heeds these attributes only here.
  [[gnu::noinline]] Ranked first_in_heap(Among among, Ranked best, Rank enough) noexcept;
  [[gnu::noinline]] Chunk& open_chunk_for(Rank rank);
  [[gnu::noinline]] void tidy(Chunk& chunk);
  [[gnu::noinline]] void sort(Chunk& chunk);
  [[gnu::noinline]] void join_heaps(Chunk& chunk);
  [[gnu::noinline]] void leave_home(Chunk& chunk);
  [[gnu::noinline]] void recycle(Chunk& chunk);
  [[gnu::noinline, gnu::cold]] void make_chunk();
  [[gnu::noinline, gnu::cold]] bool try_make_room(uint32_t slots) noexcept;

  // The line. `tail_` takes nodes in order, and is the line's newest unless it has gone to the
  // heaps.
  Chunk* oldest_ = nullptr;
  Chunk* tail_ = nullptr;
  Rank newest_rank_ = -kNever;
  uint64_t count_ = 0;

  // Slots that are yet to be filled, in spare and open chunks. Any of them can take any node.
  uint32_t room_ = 0;
  uint32_t frozen_ = 0;

  // By id. Those that are null have their ids in `unused_ids_`.
  std::vector<Chunk*> chunks_;
  std::vector<uint32_t> unused_ids_;
  std::array<IndexedHeap<Chunk>, 2> heaps_{IndexedHeap<Chunk>(0), IndexedHeap<Chunk>(1)};

  Chunk* newest_ = nullptr;
  Chunk* loose_ = nullptr;  // Takes the nodes that come out of order.
  Chunk* spares_ = nullptr;
};

extern template class Queue<ByStamp>;
extern template class Queue<ByTime>;

}  // namespace magazine::internal
