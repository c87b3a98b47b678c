#include "order/queue.h"

#include <algorithm>
#include <memory>
#include <new>
#include <utility>

#include "absl/base/optimization.h"

namespace magazine::internal {
namespace {

// A queue whose chunks are on average under a third full dissolves those under a quarter full.
constexpr uint64_t kSparseQueue = 3;
constexpr uint32_t kSparseChunk = 4;

// Spare room saves a trip to malloc for each chunk. A lease empties about this many at once.
constexpr uint64_t kMostSpareRoom = 5 * uint64_t{Chunk::kSlots};

}  // namespace

template <class Axis>
Queue<Axis>::~Queue() {
  for (const Entry& entry : chunks_) delete entry.chunk;
}

template <class Axis>
void Queue<Axis>::promise(uint32_t nodes) {
  while (ABSL_PREDICT_FALSE(room_ < promised_ + nodes)) make_chunk();
  promised_ += nodes;
}

template <class Axis>
bool Queue<Axis>::try_promise(uint32_t nodes) noexcept {
  try {
    promise(nodes);
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

// It also makes the room that the chunk will need in the heaps.
template <class Axis>
[[gnu::noinline]] void Queue<Axis>::make_chunk() {
  auto chunk = std::make_unique_for_overwrite<Chunk>();
  for (IndexedHeap<Chunk>& each : heaps_) each.reserve(chunk_count_ + 1);
  if (first_unused_ == kNowhere) {
    if (chunks_.size() == kNowhere / Chunk::kSlots) throw std::bad_alloc();
    chunks_.push_back({nullptr, kNowhere});
    first_unused_ = chunk_ids() - 1;
  }
  chunk->id_ = std::exchange(first_unused_, chunks_[first_unused_].next_unused);
  chunk->newer_ = spares_;
  spares_ = chunk.release();
  chunks_[spares_->id_].chunk = spares_;
  ++chunk_count_;
  room_ += capacity();
}

template <class Axis>
Rank Queue<Axis>::add(Node& node) noexcept {
  const Rank rank = Axis::read(node).rank;
  Chunk& chunk =
      ABSL_PREDICT_TRUE(tail_ != nullptr && rank >= newest_rank_) ? *tail_ : open_chunk_for(rank);
  if (&chunk == tail_) newest_rank_ = std::max(newest_rank_, rank);
  const uint32_t slot = chunk.filled_++;
  chunk.nodes_[slot] = &node;
  chunk.live_ |= uint64_t{1} << slot;
  chunk.floor_ = std::min(chunk.floor_, rank);
  Axis::set_place(node, (chunk.id_ * Chunk::kSlots) + slot);
  if (ABSL_PREDICT_FALSE(chunk.home_ == Home::kHeaps)) {
    for (IndexedHeap<Chunk>& each : heaps_) each.lower(chunk, rank);
  }
  if (ABSL_PREDICT_FALSE(chunk.filled_ == capacity())) (&chunk == tail_ ? tail_ : loose_) = nullptr;
  --promised_;
  --room_;
  ++count_;
  return rank;
}

template <class Axis>
[[gnu::noinline]] Chunk& Queue<Axis>::open_chunk_for(Rank rank) {
  if (oldest_ == nullptr && tail_ == nullptr) newest_rank_ = -kNever;
  const bool in_order = rank >= newest_rank_;
  Chunk*& wanted = in_order ? tail_ : loose_;
  if (wanted == nullptr && spares_ != nullptr) {
    wanted = std::exchange(spares_, spares_->newer_);
    if (in_order) {
      wanted->home_ = Home::kLine;
      wanted->newer_ = nullptr;
      wanted->older_ = std::exchange(newest_, wanted);
      (wanted->older_ != nullptr ? wanted->older_->newer_ : oldest_) = wanted;
      return *wanted;
    }
  }
  Chunk& chunk = loose_ != nullptr ? *loose_ : *tail_;
  join_heaps(chunk);
  chunk.sorted_ = false;
  return chunk;
}

template <class Axis>
bool Queue<Axis>::remove(Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  const bool is_borrowed = (chunk.lent_ & bit_of(node)) != 0;
  take_out(chunk, node);
  if (ABSL_PREDICT_FALSE(chunk.home_ == Home::kLent)) return !is_borrowed;
  if (ABSL_PREDICT_FALSE(chunk.live_ == 0)) {
    recycle(chunk);
  } else if (uint64_t{chunk_count_} * capacity() >
             (kSparseQueue * count_) + room_ + kMostSpareRoom) {
    dissolve(chunk);
  }
  return true;
}

template <class Axis>
void Queue<Axis>::take_out(Chunk& chunk, Node& node) {
  chunk.live_ &= ~bit_of(node);
  chunk.passed_ &= ~bit_of(node);
  Axis::set_place(node, kNowhere);
  --count_;
}

template <class Axis>
[[gnu::noinline]] void Queue<Axis>::refile(Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  const bool is_lent = chunk.home_ == Home::kLent;
  if (try_move(node)) {
    if (chunk.live_ == 0 && !is_lent) recycle(chunk);
    return;
  }
  const Rank rank = Axis::read(node).rank;
  chunk.sorted_ = false;
  chunk.floor_ = std::min(chunk.floor_, rank);
  if (is_lent) return;
  join_heaps(chunk);
  for (IndexedHeap<Chunk>& each : heaps_) each.lower(chunk, rank);
}

// Leaves the node's old chunk to the caller.
template <class Axis>
bool Queue<Axis>::try_move(Node& node) {
  if (frozen_ != 0 || !try_promise()) return false;
  Chunk& chunk = chunk_of(node);
  const bool passed = (chunk.passed_ & bit_of(node)) != 0;
  take_out(chunk, node);
  add(node);
  if (passed) pass(node);
  return true;
}

template <class Axis>
[[gnu::noinline]] void Queue<Axis>::dissolve(Chunk& chunk) {
  const auto live = static_cast<uint32_t>(std::popcount(chunk.live_));
  if (is_open(chunk) || live * kSparseChunk > capacity()) return;
  for (const uint32_t slot : Slots(chunk.live_)) try_move(chunk[slot]);
  if (chunk.live_ == 0) recycle(chunk);
}

template <class Axis>
Ranked Queue<Axis>::first(Among among) noexcept {
  Ranked best;
  if (oldest_ != nullptr) {
    best = Axis::read((*oldest_)[*Slots(oldest_->live_)]);
    const uint64_t others = oldest_->live_ & (oldest_->live_ - 1);
    oldest_->prefetch_first(others);
    oldest_->prefetch_first(others & (others - 1));
    if (!best.stale) oldest_->floor_ = std::max(oldest_->floor_, best.rank);
    best.rank = oldest_->floor_;
  }
  if (!heap(among).empty()) return first_in_heap(among, best);
  return best.rank != kNever ? best : Ranked{};
}

template <class Axis>
[[gnu::noinline]] Ranked Queue<Axis>::first_in_heap(Among among, Ranked best) noexcept {
  for (IndexedHeap<Chunk>& others = heap(among); others.top_rank() < best.rank;) {
    Chunk& chunk = others.top();
    if (!chunk.sorted_) sort(chunk);
    const uint64_t slots = chunk.slots_among(among);
    const uint64_t rest = slots & (slots - 1);
    chunk.prefetch_first(rest);
    chunk.prefetch_first(rest & (rest - 1));
    const Ranked head = slots != 0 ? Axis::read(chunk[*Slots(slots)]) : Ranked{};
    if (head.stale || head.rank <= others.top_rank()) {
      return {head.node, others.top_rank(), head.stale};
    }
    if (slots == chunk.live_) chunk.floor_ = head.rank;
    others.rerank(chunk, head.rank);
  }
  heap(among).top().prefetch_first(heap(among).top().live_);
  return best.rank != kNever ? best : Ranked{};
}

template <class Axis>
[[gnu::noinline]] void Queue<Axis>::sort(Chunk& chunk) {
  struct Item {
    Rank rank;
    Node* node;
    bool passed;
  };
  std::array<Item, Chunk::kSlots> items;  // NOLINT(*-member-init): only `count` are read.
  uint8_t count = 0;
  for (const uint32_t slot : Slots(chunk.live_)) chunk[slot].prefetch();
  for (const uint32_t slot : Slots(chunk.live_)) {
    items[count++] = {Axis::read(chunk[slot]).rank, &chunk[slot], (chunk.passed_ >> slot & 1) != 0};
  }
  std::ranges::sort(std::span(items).first(count), {}, &Item::rank);

  chunk.live_ = chunk.passed_ = 0;
  for (uint32_t slot = 0; slot < count; ++slot) {
    chunk.nodes_[slot] = items[slot].node;
    chunk.live_ |= uint64_t{1} << slot;
    chunk.passed_ |= uint64_t{items[slot].passed} << slot;
    Axis::set_place(*items[slot].node, (chunk.id_ * Chunk::kSlots) + slot);
  }
  if (is_open(chunk)) room_ += std::exchange(chunk.filled_, count) - count;
  if (&chunk == tail_) newest_rank_ = std::max(newest_rank_, items[count - 1U].rank);
  chunk.sorted_ = true;
}

template <class Axis>
void Queue<Axis>::pass(Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  chunk.passed_ |= bit_of(node);
  if (chunk.home_ != Home::kLent) join_heaps(chunk);
}

template <class Axis>
void Queue<Axis>::reconsider(Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  chunk.passed_ &= ~bit_of(node);
  if (chunk.home_ == Home::kHeaps) heap(Among::kUnpassed).lower(chunk, Axis::read(node).rank);
}

template <class Axis>
Chunk* Queue<Axis>::try_lend(const Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  if (frozen_ != 0) return nullptr;
  if (is_open(chunk)) {
    const uint32_t unfilled = capacity() - chunk.filled_;
    if (!try_promise(unfilled)) return nullptr;
    promised_ -= unfilled;
    room_ -= unfilled;
    (&chunk == tail_ ? tail_ : loose_) = nullptr;
  }
  leave_home(chunk);
  chunk.home_ = Home::kLent;
  chunk.lent_ = chunk.slots_among(Among::kUnpassed);
  return &chunk;
}

template <class Axis>
void Queue<Axis>::take_back(Chunk& chunk) noexcept {
  chunk.lent_ = 0;
  chunk.live_ != 0 ? join_heaps(chunk) : recycle(chunk);
}

template <class Axis>
void Queue<Axis>::remove_lent(Chunk& chunk, uint64_t slots) noexcept {
  chunk.live_ &= ~slots;
  chunk.lent_ &= ~slots;
  chunk.passed_ &= ~slots;
  count_ -= static_cast<uint64_t>(std::popcount(slots));
}

template <class Axis>
Chunk& Queue<Axis>::lend_empty() {
  while (spares_ == nullptr || room_ < promised_ + capacity()) make_chunk();
  Chunk& chunk = *std::exchange(spares_, spares_->newer_);
  room_ -= capacity();
  chunk.home_ = Home::kLent;
  chunk.filled_ = static_cast<uint8_t>(capacity());
  chunk.floor_ = 0;
  return chunk;
}

template <class Axis>
void Queue<Axis>::meet(Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  chunk.live_ |= bit_of(node);
  chunk.met_ |= bit_of(node);
  chunk.met_heft_ += node.heft();
  ++count_;
}

template <class Axis>
std::pair<uint64_t, uint64_t> Queue<Axis>::take_filled(Chunk& chunk, uint32_t filled,
                                                       Rank floor) noexcept {
  const uint64_t met = std::exchange(chunk.met_, 0);
  const auto met_count = static_cast<uint64_t>(std::popcount(met));
  const uint64_t met_heft = std::exchange(chunk.met_heft_, 0);
  if (filled != 0) chunk.live_ |= (~uint64_t{0} >> (Chunk::kSlots - filled)) & ~met;
  count_ += filled - met_count;
  chunk.floor_ = floor;
  const bool has_nodes = chunk.live_ != 0;
  take_back(chunk);
  if (has_nodes) dissolve(chunk);
  return {met_count, met_heft};
}

template <class Axis>
[[gnu::noinline]] void Queue<Axis>::join_heaps(Chunk& chunk) {
  if (chunk.home_ == Home::kHeaps) return;
  leave_home(chunk);
  chunk.home_ = Home::kHeaps;
  for (IndexedHeap<Chunk>& each : heaps_) each.push(chunk, chunk.floor_);
}

template <class Axis>
[[gnu::noinline]] void Queue<Axis>::leave_home(Chunk& chunk) {
  if (chunk.home_ == Home::kLine) {
    (chunk.older_ != nullptr ? chunk.older_->newer_ : oldest_) = chunk.newer_;
    (chunk.newer_ != nullptr ? chunk.newer_->older_ : newest_) = chunk.older_;
  } else if (chunk.home_ == Home::kHeaps) {
    for (IndexedHeap<Chunk>& each : heaps_) each.erase(chunk);
  }
}

// For an empty chunk. Makes it a spare, and then frees the spares that are too many.
template <class Axis>
[[gnu::noinline]] void Queue<Axis>::recycle(Chunk& chunk) {
  leave_home(chunk);
  room_ += is_open(chunk) ? chunk.filled_ : capacity();
  if (is_open(chunk)) (&chunk == tail_ ? tail_ : loose_) = nullptr;
  chunk.filled_ = 0;
  chunk.floor_ = kNever;
  chunk.home_ = Home::kSpare;
  chunk.sorted_ = true;
  chunk.is_cold_ = true;
  chunk.newer_ = std::exchange(spares_, &chunk);
  keep_spare_room(std::clamp<uint64_t>(count_ / 8, 1, kMostSpareRoom));
}

template <class Axis>
void Queue<Axis>::keep_spare_room(uint64_t slots) noexcept {
  while (spares_ != nullptr && room_ >= promised_ + slots + capacity()) {
    const std::unique_ptr<Chunk> spare(std::exchange(spares_, spares_->newer_));
    chunks_[spare->id_] = {nullptr, std::exchange(first_unused_, spare->id_)};
    --chunk_count_;
    room_ -= capacity();
  }
  if (count_ == 0 && chunk_count_ == 1 && spares_ != nullptr && chunks_.size() > 2) {
    // Only now can the last chunk take the first id, and so let the tables shrink.
    spares_->id_ = 0;
    first_unused_ = kNowhere;
    chunks_ = decltype(chunks_){{spares_, kNowhere}};
    for (IndexedHeap<Chunk>& each : heaps_) each.trim(1);
  }
}

template class Queue<ByStamp>;
template class Queue<ByTime>;

}  // namespace magazine::internal
