#include "order/queue.h"

#include <algorithm>
#include <memory>
#include <new>
#include <utility>

namespace magazine::internal {
namespace {

// A queue whose chunks are on average under a third full dissolves those under a quarter full.
constexpr uint64_t kSparseQueue = 3;
constexpr uint32_t kSparseChunk = 4;

// Spare room saves a trip to malloc for each chunk.
constexpr uint64_t kMostSpareRoom = 4 * uint64_t{Chunk::kSlots};

// The lowest of this many is in the first quarter, but for one time in a hundred million.
constexpr uint64_t kSampleSize = 64;

}  // namespace

template <class Axis>
Queue<Axis>::~Queue() {
  for (Chunk* chunk : chunks_) delete chunk;
}

template <class Axis>
bool Queue<Axis>::try_make_room(uint32_t slots) noexcept {
  try {
    while (room_ < slots) make_chunk();
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

// It also makes the room that the chunk will need in the heaps, and to give its id back.
template <class Axis>
void Queue<Axis>::make_chunk() {
  auto chunk = std::make_unique_for_overwrite<Chunk>();
  for (IndexedHeap<Chunk>& each : heaps_) each.reserve(chunk_count() + 1);
  if (unused_ids_.empty()) {
    if (chunks_.size() == kNowhere / Chunk::kSlots) throw std::bad_alloc();
    unused_ids_.reserve(std::bit_ceil(chunks_.size() + 1));
    chunks_.push_back(nullptr);
    unused_ids_.push_back(chunk_ids() - 1);
  }
  chunk->id_ = unused_ids_.back();
  unused_ids_.pop_back();
  chunk->newer_ = spares_;
  spares_ = chunk.release();
  chunks_[spares_->id_] = spares_;
  room_ += capacity();
}

template <class Axis>
uint32_t Queue<Axis>::add(Node& node, Rank rank) noexcept {
  MAGAZINE_ASSERT(room_ != 0);
  const bool extends_line = tail_ != nullptr && tail_->home_ == Home::kLine && rank >= newest_rank_;
  if (extends_line) newest_rank_ = rank;
  Chunk& chunk = extends_line ? *tail_ : open_chunk_for(rank);
  const uint32_t slot = chunk.filled_++;
  chunk.nodes_[slot] = &node;
  chunk.live_ |= 1U << slot;
  if (slot + 1 == capacity()) (&chunk == tail_ ? tail_ : loose_) = nullptr;
  --room_;
  if (count_++ == 0) chunk.floor_ = rank;  // The chunk may have had others.
  return (chunk.id_ * Chunk::kSlots) + slot;
}

// Also lowers the chunk's floor and ranks for the node that is coming.
template <class Axis>
Chunk& Queue<Axis>::open_chunk_for(Rank rank) {
  recycle_unused_tail();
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
      wanted->floor_ = newest_rank_ = rank;
      return *wanted;
    }
  }
  Chunk& chunk = wanted != nullptr ? *wanted : loose_ != nullptr ? *loose_ : *tail_;
  if (&chunk == tail_) newest_rank_ = std::max(newest_rank_, rank);
  chunk.sorted_ = chunk.sorted_ && in_order && &chunk == tail_;
  chunk.floor_ = std::min(chunk.floor_, rank);
  if (chunk.home_ != Home::kHeaps) join_heaps(chunk);
  for (IndexedHeap<Chunk>& each : heaps_) each.lower(chunk, rank);
  return chunk;
}

template <class Axis>
void Queue<Axis>::remove(uint32_t place) noexcept {
  Chunk& chunk = take_out(place);
  if (chunk.live_ != 0 && (&chunk == oldest_ || !is_sparse())) return;
  // The one node of a queue may often change, so that chunk stays in the line.
  const bool is_kept = count_ == 0 && &chunk == tail_ && &chunk == oldest_ && chunks_.size() <= 2;
  is_kept ? void(room_ += std::exchange(chunk.filled_, 0)) : tidy(chunk);
}

template <class Axis>
Chunk& Queue<Axis>::take_out(uint32_t place) {
  Chunk& chunk = *chunks_[place / Chunk::kSlots];
  const uint32_t bit = 1U << (place % Chunk::kSlots);
  MAGAZINE_ASSERT((chunk.live_ & bit) != 0);
  chunk.live_ &= ~bit;
  chunk.passed_ &= ~bit;
  --count_;
  return chunk;
}

template <class Axis>
void Queue<Axis>::refile(Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  if (try_move(node)) {
    if (chunk.live_ == 0) recycle(chunk);
    return;
  }
  const Rank rank = Axis::read(node).rank;
  chunk.sorted_ = false;
  chunk.floor_ = std::min(chunk.floor_, rank);
  join_heaps(chunk);
  for (IndexedHeap<Chunk>& each : heaps_) each.lower(chunk, rank);
}

// Leaves the node's old chunk to the caller.
template <class Axis>
bool Queue<Axis>::try_move(Node& node) {
  if (frozen_ != 0 || !try_reserve_another()) return false;
  Chunk& chunk = chunk_of(node);
  const bool passed = (chunk.passed_ & bit_of(node)) != 0;
  take_out(Axis::place(node));
  Axis::set_place(node, add(node, Axis::read(node).rank));
  if (passed) pass(node);
  return true;
}

template <class Axis>
bool Queue<Axis>::is_sparse() const {
  return chunk_count() * capacity() > (kSparseQueue * count_) + room_ + kMostSpareRoom;
}

// For a chunk that is empty, or has lost a node in a sparse queue.
template <class Axis>
void Queue<Axis>::tidy(Chunk& chunk) {
  const auto live = static_cast<uint32_t>(std::popcount(chunk.live_));
  if (!is_open(chunk) && live * kSparseChunk <= capacity()) {
    for (const uint32_t slot : Slots(chunk.live_)) try_move(chunk[slot]);
  }
  if (chunk.live_ == 0) recycle(chunk);
}

template <class Axis>
Ranked Queue<Axis>::first(Among among, Rank enough) noexcept {
  Ranked best;
  if (oldest_ != nullptr && oldest_->live_ != 0) {
    Node& node = (*oldest_)[*Slots(oldest_->live_)];
    const Reading head = Axis::read(node);
    if (!head.stale && head.rank > oldest_->floor_) oldest_->floor_ = head.rank;
    best = {&node, oldest_->floor_};
  }
  return heap(among).empty() || best.rank <= enough ? best : first_in_heap(among, best, enough);
}

template <class Axis>
Ranked Queue<Axis>::first_in_heap(Among among, Ranked best, Rank enough) noexcept {
  for (IndexedHeap<Chunk>& others = heap(among); others.top_rank() < best.rank;) {
    Chunk& chunk = others.top();
    if (!chunk.sorted_) sort(chunk);
    const uint32_t slots = chunk.slots_among(among);
    Node* node = slots != 0 ? &chunk[*Slots(slots)] : nullptr;
    if (const uint32_t later = slots & (slots - 1)) Node::prefetch(&chunk[*Slots(later)]);
    const Reading head = node != nullptr ? Axis::read(*node) : Reading{};
    if (head.stale || head.rank <= others.top_rank()) return {node, others.top_rank()};
    if (head.rank <= enough) return {node, head.rank};
    if (slots == chunk.live_) chunk.floor_ = head.rank;
    others.rerank(chunk, head.rank);
  }
  return best;
}

template <class Axis>
void Queue<Axis>::sort(Chunk& chunk) {
  struct Item {
    Rank rank;
    Node* node;
    bool passed;
  };
  std::array<Item, Chunk::kSlots> items;  // NOLINT(*-member-init): only `count` are read.
  uint8_t count = 0;
  for (const uint32_t slot : Slots(chunk.live_)) Node::prefetch(&chunk[slot]);
  for (const uint32_t slot : Slots(chunk.live_)) {
    items[count++] = {Axis::read(chunk[slot]).rank, &chunk[slot], (chunk.passed_ >> slot & 1) != 0};
  }
  std::ranges::sort(std::span(items).first(count), {}, &Item::rank);

  chunk.live_ = chunk.passed_ = 0;
  for (uint32_t slot = 0; slot < count; ++slot) {
    chunk.nodes_[slot] = items[slot].node;
    chunk.live_ |= 1U << slot;
    chunk.passed_ |= uint32_t{items[slot].passed} << slot;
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
  join_heaps(chunk);
}

template <class Axis>
void Queue<Axis>::reconsider(Node& node) noexcept {
  Chunk& chunk = chunk_of(node);
  chunk.passed_ &= ~bit_of(node);
  if (chunk.home_ == Home::kHeaps) heap(Among::kUnpassed).lower(chunk, Axis::read(node).rank);
}

template <class Axis>
Ranked Queue<Axis>::lowest_of_sample(uint64_t seed) const noexcept {
  Ranked lowest;
  for (uint64_t i = seed; i < seed + kSampleSize && count_ != 0; ++i) {
    const uint64_t bits = i * kGoldenRatio;
    const Chunk* chunk = chunks_[((bits >> 32) * chunks_.size()) >> 32];
    const uint32_t slots = chunk != nullptr ? chunk->slots_among(Among::kUnpassed) : 0;
    if (slots == 0) continue;
    const uint32_t later = slots & (~0U << ((bits >> 20) % Chunk::kSlots));
    Node& node = (*chunk)[*Slots(later != 0 ? later : slots)];
    lowest = std::min(lowest, Ranked{&node, Axis::read(node).rank});
  }
  return lowest;
}

template <class Axis>
void Queue<Axis>::join_heaps(Chunk& chunk) {
  if (chunk.home_ == Home::kHeaps) return;
  leave_home(chunk);
  chunk.home_ = Home::kHeaps;
  for (IndexedHeap<Chunk>& each : heaps_) each.push(chunk, chunk.floor_);
}

template <class Axis>
void Queue<Axis>::leave_home(Chunk& chunk) {
  if (chunk.home_ == Home::kLine) {
    (chunk.older_ != nullptr ? chunk.older_->newer_ : oldest_) = chunk.newer_;
    (chunk.newer_ != nullptr ? chunk.newer_->older_ : newest_) = chunk.older_;
  } else if (chunk.home_ == Home::kHeaps) {
    for (IndexedHeap<Chunk>& each : heaps_) each.erase(chunk);
  }
}

// One that remove() has kept. A tail that try_move() has just emptied is its caller's to recycle.
template <class Axis>
void Queue<Axis>::recycle_unused_tail() {
  if (tail_ != nullptr && tail_->filled_ == 0) recycle(*tail_);
}

// For an empty chunk. Makes it a spare, and then frees the spares that are too many.
template <class Axis>
void Queue<Axis>::recycle(Chunk& chunk) {
  leave_home(chunk);
  room_ += is_open(chunk) ? chunk.filled_ : capacity();
  if (is_open(chunk)) (&chunk == tail_ ? tail_ : loose_) = nullptr;
  chunk.filled_ = 0;
  chunk.floor_ = kNever;
  chunk.home_ = Home::kSpare;
  chunk.sorted_ = true;
  chunk.was_reached_ = false;
  chunk.newer_ = std::exchange(spares_, &chunk);
  keep_spare_room(std::clamp<uint64_t>(count_ / 8, 1, kMostSpareRoom));
}

template <class Axis>
void Queue<Axis>::keep_spare_room(uint64_t slots) noexcept {
  recycle_unused_tail();
  while (spares_ != nullptr && room_ >= slots + capacity()) {
    const std::unique_ptr<Chunk> spare(std::exchange(spares_, spares_->newer_));
    chunks_[spare->id_] = nullptr;
    unused_ids_.push_back(spare->id_);
    room_ -= capacity();
  }
  const size_t kept = spares_ != nullptr ? 1 : 0;
  if (count_ == 0 && chunk_count() == kept && chunks_.size() > 2 * kept) {
    // Only now can a last chunk take the first id, and so let the tables shrink.
    if (spares_ != nullptr) spares_->id_ = 0;
    chunks_.assign(kept, spares_);
    unused_ids_.assign(kept, 0);
    chunks_.shrink_to_fit();
    unused_ids_.shrink_to_fit();
    unused_ids_.clear();
    for (IndexedHeap<Chunk>& each : heaps_) each.trim(kept);
  }
}

template class Queue<ByStamp>;
template class Queue<ByTime>;

}  // namespace magazine::internal
