#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <utility>

#include "magazine/options.h"
#include "order/queue.h"
#include "store/node.h"

namespace magazine::internal {

// Returns the hits that a node has had since it was filed, and forgets them. A CAS, so that neither
// a racing hit nor a link is overwritten.
inline uint32_t take_hits(Node& node) {
  Recency seen = node.recency();
  while (!seen.is_link() && seen.hits() != 0) {
    yield_point("order.taking_hits");
    if (node.try_change(seen, Recency::of(seen.stamp()))) break;
  }
  return seen.hits();
}

// The queues among which a policy spreads its nodes. They alone fix the order of eviction: a node's
// rank is its stamp less its segment's handicap.
class Segments {
 public:
  // LRU has only the first, and reserve() is for that one.
  enum Id : uint32_t {
    kWindow,
    kProven,
    kFiller,   // Goes before any ordinary node of the pool.
    kOffered,  // Goes before those too.
    kCount,
  };
  static_assert(kCount == 1U << Node::kSegment.bits);

  explicit Segments(Policy policy)
      : others_(policy != Policy::kLru ? std::make_unique<Others>() : nullptr) {}

  static Id id_of(const Node& node) { return static_cast<Id>(node.get(Node::kSegment)); }
  static Rank handicap(uint32_t id) { return id < kFiller ? 0 : Rank{1} << (59 + id); }
  static bool is_handicapped(Rank rank) { return rank < -handicap(kFiller) / 2; }

  uint32_t size() const { return others_ != nullptr ? kCount : 1U; }
  Queue<ByStamp>& operator[](uint32_t id) {
    return id == kWindow ? window_ : others_->queues[id - 1];
  }
  Queue<ByStamp>& queue_of(const Node& node) { return (*this)[id_of(node)]; }

  uint64_t count() const { return window_.count() + count_of_others_; }

  // For an adaptive policy, which alone needs them kept.
  uint64_t heft() const { return others_->heft; }
  uint64_t window_heft() const { return others_->window_heft; }

  // For LRU, which has only the window.
  void append(Node& node, Rank stamp) noexcept {
    node.set_place(window_.add(node, stamp));
    note_arrival(kWindow, stamp);
  }

  // Without memory for that segment, the node goes in the window.
  void add(Id id, Node& node) noexcept {
    if (others_ == nullptr) return append(node, node.stamp());
    others_->heft += node.heft();
    enter(id != kWindow && (*this)[id].try_reserve_another() ? id : kWindow, node);
  }

  void remove(Node& node) noexcept {
    if (others_ == nullptr) return window_.remove(node.place());
    others_->heft -= node.heft();
    leave(node);
  }

  // Files the node under its present stamp. Without memory it stays in its segment.
  void move(Id id, Node& node) noexcept {
    if (id == id_of(node) || !(*this)[id].try_reserve_another()) {
      queue_of(node).refile(node);
      return note_arrival(id_of(node), node.stamp());  // A hit that was descheduled may lower it.
    }
    leave(node);
    enter(id, node);
  }

  void set_heft(Node& node, uint64_t heft) noexcept {
    if (others_ != nullptr) {
      others_->heft += heft - node.heft();
      if (id_of(node) == kWindow) others_->window_heft += heft - node.heft();
    }
    node.set_heft(heft);
  }

  Ranked first(Among among, Rank enough) noexcept {
    const Ranked best = others_ == nullptr ? window_.first(among, enough) : first_of_all(among);
    if (best.rank > highest_told_) highest_told_ = best.rank;
    return best;
  }

  // Says that a node of this segment and stamp has come into the order, or back into it.
  void note_arrival(uint32_t id, Rank stamp) {
    if (stamp - handicap(id) < highest_told_) fall_ = std::min(fall_, stamp - handicap(id));
  }

  // Whether a rank has arrived that is below one that first() has given. The second returns the
  // lowest, and forgets it.
  bool has_fallen() const { return fall_ != kNever; }
  Rank take_fall() { return highest_told_ = std::exchange(fall_, kNever); }

 private:
  struct Others {
    uint64_t heft = 0;  // In the window too.
    uint64_t window_heft = 0;
    std::array<Queue<ByStamp>, kCount - 1> queues;
  };

  [[gnu::noinline, gnu::flatten]] Ranked first_of_all(Among among) noexcept {
    for (const Id id : {kOffered, kFiller}) {
      const Ranked first = (*this)[id].count() != 0 ? (*this)[id].first(among) : Ranked{};
      if (first.node != nullptr) return {first.node, first.rank - handicap(id)};
    }
    const Ranked window = (*this)[kWindow].first(among);
    const Ranked proven = (*this)[kProven].first(among);
    return proven.rank < window.rank ? proven : window;
  }

  void enter(Id id, Node& node) {
    node.set(Node::kSegment, id);
    id == kWindow ? others_->window_heft += node.heft() : ++count_of_others_;
    const Rank stamp = node.stamp();
    node.set_place((*this)[id].add(node, stamp));
    note_arrival(id, stamp);
  }

  void leave(Node& node) {
    id_of(node) == kWindow ? others_->window_heft -= node.heft() : --count_of_others_;
    queue_of(node).remove(node.place());
  }

  Rank highest_told_ = kNever;
  Rank fall_ = kNever;
  const std::unique_ptr<Others> others_;
  uint64_t count_of_others_ = 0;
  Queue<ByStamp> window_;
};

}  // namespace magazine::internal
