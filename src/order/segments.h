#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/base/optimization.h"
#include "order/queue.h"
#include "store/node.h"

namespace magazine::internal {

// Returns the hits that a node has had since it was filed, and forgets them. If `stamp` is not
// zero, it becomes the node's. A CAS, so that neither a racing hit nor a link is overwritten.
inline uint32_t take_hits(Node& node, Rank stamp = 0) {
  Recency seen = node.recency();
  while (!seen.is_link() && (seen.hits() != 0 || stamp != 0)) {
    yield_point("order.taking_hits");
    if (node.try_change(seen, Recency::of(std::max(stamp, seen.stamp())))) break;
  }
  return seen.hits();
}

// The queues among which a policy spreads one cache's nodes. They alone fix the order of eviction:
// a node's rank is its stamp less its segment's handicap. Used only under the pool's lock.
class Segments {
 public:
  // LRU uses only the first, and promises of room are for that one.
  enum Id : uint32_t {
    kWindow,
    kProven,
    kFiller,   // Goes before any ordinary node of the pool.
    kOffered,  // Goes before those too.
    kCount,
  };
  static_assert(kCount == 1U << Node::kSegment.bits);

  static Id id_of(const Node& node) { return static_cast<Id>(node.get(Node::kSegment)); }
  static Rank handicap(uint32_t id) { return id < kFiller ? 0 : Rank{1} << (59 + id); }

  Queue<ByStamp>& operator[](uint32_t id) { return segments_[id].queue; }
  Queue<ByStamp>& queue_of(const Node& node) { return (*this)[id_of(node)]; }

  // Those below this have had a node.
  uint32_t in_use() const { return in_use_; }

  uint64_t count(Id id) const { return segments_[id].queue.count(); }
  uint64_t heft(Id id) const { return segments_[id].heft; }
  uint64_t count() const {
    return count(kWindow) + count(kProven) + count(kFiller) + count(kOffered);
  }
  uint64_t heft() const { return heft(kWindow) + heft(kProven) + heft(kFiller) + heft(kOffered); }

  // Uses up a promise. Without memory for that segment, the node goes in the window.
  void add(Id id, Node& node) noexcept {
    if (id == kWindow || !(*this)[id].try_promise()) return add_promised(kWindow, node);
    (*this)[kWindow].withdraw(1);
    add_promised(id, node);
  }

  // See Queue::remove().
  bool remove(Node& node) noexcept {
    segments_[id_of(node)].heft -= node.heft();
    return queue_of(node).remove(node);
  }

  // For nodes that come or go by way of a borrowed chunk. It wraps.
  void add_heft(Id id, uint64_t change) noexcept { segments_[id].heft += change; }

  // Files the node under its present stamp. Without memory it stays in its segment.
  void move(Id id, Node& node) noexcept {
    if (id == id_of(node) || !(*this)[id].try_promise()) {
      queue_of(node).refile(node);
      return note_arrival(id_of(node), node.stamp());  // A hit that was descheduled may lower it.
    }
    remove(node);
    add_promised(id, node);
  }

  void set_heft(Node& node, uint64_t heft) noexcept {
    segments_[id_of(node)].heft += heft - node.heft();
    node.set_heft(heft);
  }

  Ranked first(Among among) noexcept {
    Ranked best = (*this)[kWindow].first(among);
    if (ABSL_PREDICT_FALSE(in_use_ > kProven)) best = first_of_all(among, best);
    highest_told_ = std::max(highest_told_, best.rank);
    return best;
  }

  // Says that a node of this segment and stamp has come into the order, or back into it.
  void note_arrival(uint32_t id, Rank stamp) {
    if (ABSL_PREDICT_FALSE(stamp - handicap(id) < highest_told_))
      fall_ = std::min(fall_, stamp - handicap(id));
  }

  // The lowest rank to arrive since the last call, if it is below one that first() has given.
  std::optional<Rank> take_fall() {
    if (ABSL_PREDICT_TRUE(fall_ == kNever)) return std::nullopt;
    return highest_told_ = std::exchange(fall_, kNever);
  }

 private:
  struct Segment {
    uint64_t heft = 0;
    Queue<ByStamp> queue;
  };

  [[gnu::noinline]] Ranked first_of_all(Among among, Ranked best) noexcept {
    for (uint32_t id = kProven; id < in_use_; ++id) {
      Ranked next = (*this)[id].first(among);
      next.rank -= handicap(id);
      if (next.node != nullptr && next.rank < best.rank) best = next;
    }
    return best;
  }

  void add_promised(Id id, Node& node) {
    in_use_ = std::max(in_use_, id + 1);
    node.set(Node::kSegment, id);
    segments_[id].heft += node.heft();
    note_arrival(id, (*this)[id].add(node));
  }

  Rank highest_told_ = kNever;
  Rank fall_ = kNever;
  uint32_t in_use_ = 1;
  std::array<Segment, kCount> segments_;
};

}  // namespace magazine::internal
