#include "order/adaptive.h"

#include <algorithm>

namespace magazine::internal {
namespace {

using enum Segments::Id;

// As in LIRS: enough to absorb a burst on one key, and all that a loop has to give up.
constexpr double kMinWindowShare = 0.01;

// A step moves this many entries into or out of the window. With fewer, a shift to recency takes
// long to follow; with more, the window wanders.
constexpr double kEntriesPerStep = 2;

// Smaller caches step as if they were this large, or each event would swing them end to end.
constexpr uint64_t kMinCountForSteps = 32;

// A window of the whole cache never gains on LRU, and so would never narrow again. Each miss that
// LRU shares therefore narrows it a little, which can cost this fraction of those misses.
constexpr double kProbeSteps = 1.0 / 200;

// Widening the window evicts the oldest proven keys, so only their hits argue against it: those
// idle for at least this fraction of the longest idle time.
constexpr double kOldestFraction = 0.6;

// Fewer hits than this in the window are often one burst of use, which predicts nothing.
constexpr uint32_t kHitsToProve = 4;
static_assert(kHitsToProve <= 1U << Node::kPolicyBits.bits && kHitsToProve <= Recency::kMostHits);

// Bounds the work of one insert, yet makes room for a heavy entry or a narrowed window.
constexpr int kMaxOffersPerAdmit = 8;

// Bounds it likewise when many nodes in a row turn out to have been hit.
constexpr int kMaxTouchesPerLook = 16;

// Beside siblings, compare with an LRU cache larger by one part in this. Compared with its own
// size alone, a cache that siblings have squeezed would see no reason to grow back.
constexpr uint64_t kHeadroomDivisor = 8;

// The history is fitted whenever one part in this of the cache has left, by at most so many steps.
constexpr uint64_t kFitsPerTurnover = 32;
constexpr uint64_t kMostStepsPerFit = 64;

}  // namespace

AdaptivePolicy::AdaptivePolicy(Segments* segments, const StampClock& clock, History& history)
    : segments_(*segments), clock_(clock), window_share_(kMinWindowShare), history_(history) {}

// Where a node that is not offered belongs, counting hits that have not moved it yet.
Segments::Id AdaptivePolicy::segment_after(const Node& node, uint32_t hits) {
  const Id id = Segments::id_of(node);
  if (id == kWindow) return node.get(Node::kPolicyBits) + hits >= kHitsToProve ? kProven : kWindow;
  return id == kFiller && hits != 0 ? kProven : id;
}

HitLog::Hit AdaptivePolicy::describe_hit(const Node& node, Recency before, Rank stamp) {
  return {before.stamp(), stamp, segment_after(node, before.hits())};
}

[[gnu::noinline, gnu::flatten]] void AdaptivePolicy::admit(Node& node, uint64_t hash,
                                                           const Node* replaced) noexcept {
  if (replaced != nullptr) {  // Counts as a hit.
    const HitLog::Hit hit = describe_hit(*replaced, replaced->recency(), node.stamp());
    learn(hit);
    node.set(Node::kPolicyBits, 1);
    segments_.add(hit.segment == kWindow ? kWindow : kProven, node);
  } else if (!learning_) {
    if (Node* previous = segments_[kWindow].first(Among::kAll).node) {
      const bool was_hit = take_hits(*previous) + previous->get(Node::kPolicyBits) > 0;
      segments_.move(was_hit ? kProven : kFiller, *previous);
    }
    segments_.add(kWindow, node);
  } else {
    const uint64_t count = segments_.count();
    lru_.set_capacity(count + std::min(others_, count / kHeadroomDivisor));
    segments_.add(recall(node, hash), node);
    for (int i = 0; i < kMaxOffersPerAdmit; ++i) {
      Node* oldest = window_overflow();
      if (oldest == nullptr) break;
      remember(*oldest, /*left_window=*/true);
      segments_.move(kOffered, *oldest);
    }
  }
}

[[gnu::noinline]] void AdaptivePolicy::touch(Node& node, uint32_t hits) noexcept {
  Id id = segment_after(node, hits);
  if (id == kOffered) {  // Only spare room kept the first of the hits from being a miss.
    node.set(Node::kPolicyBits, hits - 1);
    id = recall(node, node.key().hash());
  } else if (id == kWindow) {
    node.set(Node::kPolicyBits, node.get(Node::kPolicyBits) + hits);
  }
  segments_.move(id, node);
}

[[gnu::noinline, gnu::flatten]] void AdaptivePolicy::remove(Node& node, Cause cause) noexcept {
  segments_.remove(node);
  if (segments_.count() == 0) {
    learning_ = false;
    window_share_ = kMinWindowShare;
    last_lost_ = 0;
    departures_left_ = 0;
    for (const Id id : {kProven, kFiller, kOffered}) segments_[id].keep_spare_room(0);
    return;
  }
  if (cause == Cause::kReplaced) return;

  // Removing the oldest entry is how callers of least() and evictable() evict.
  const Id id = Segments::id_of(node);
  const bool evicted =
      node.get(Node::kExempt) == 0 &&
      (cause == Cause::kEvicted || (cause == Cause::kRemoved && node.stamp() <= oldest_rank(id)));
  if (evicted && !learning_) start_learning(node);
  if (!learning_) return;

  --departures_left_;
  if (id == kOffered || cause == Cause::kClosed) return;
  remember(node, /*left_window=*/evicted && id == kWindow);
  if (evicted && id != kWindow) last_lost_ = std::max(last_lost_, node.stamp());
}

void AdaptivePolicy::fit(uint64_t own, uint64_t rivals) noexcept {
  others_ = rivals - std::min(rivals, own);
  uint64_t departures = std::max<uint64_t>(own / kFitsPerTurnover, 1);
  if (own == 0) {
    history_.clear();
  } else if (!history_.fit(own, rivals, std::min(2 * departures, kMostStepsPerFit))) {
    departures = std::min(departures, kMostStepsPerFit / 2);
  }
  departures_left_ = static_cast<int64_t>(departures);
}

[[gnu::noinline]] void AdaptivePolicy::learn(HitLog::Hit hit) noexcept {
  const Rank before = hit.stamp - 1;
  // A hit on an offered node is for recall().
  if (!learning_ || before < learning_since_ || hit.segment == kOffered) return;
  if (hit.previous <= lru_.stamp() && hit.segment != kWindow) [[unlikely]] {
    // A held entry can stay the oldest for ever, which is why last_lost_ bounds it.
    const Rank oldest = std::min(oldest_in(static_cast<Id>(hit.segment)).rank, hit.previous);
    const Rank longest_idle = before - std::max(last_lost_, oldest);
    if (static_cast<double>(before - hit.previous) >=
        kOldestFraction * static_cast<double>(longest_idle)) {
      widen_window(-1);
    }
  }
  lru_.use(hit.previous, before);
}

// Learns from a miss, and says where its key belongs.
Segments::Id AdaptivePolicy::recall(const Node& node, uint64_t hash) {
  const Ghost ghost = history_.take(hash).value_or(Ghost{});
  if (ghost.stamp <= lru_.stamp()) {
    widen_window(-kProbeSteps);
  } else if (ghost.left_window) {
    widen_window(1);
  }
  lru_.use(ghost.stamp, node.stamp() - 1);
  return ghost.stamp > last_lost_ ? kProven : kWindow;
}

// It may still be stale.
Ranked AdaptivePolicy::oldest_in(Id id) {
  Ranked oldest = segments_[id].first(Among::kAll);
  for (int i = 0; i < kMaxTouchesPerLook && oldest.is_stale(); ++i) {
    touch(*oldest.node, std::max(take_hits(*oldest.node), 1U));
    oldest = segments_[id].first(Among::kAll);
  }
  return oldest;
}

// The node that no longer fits in the window, if any. The share applies to count and heft alike,
// since either may be what is limited. The newest entry always stays, and so does one that only
// partly exceeds the share.
Node* AdaptivePolicy::window_overflow() {
  const auto has_too_many = [this] {
    const auto others = static_cast<double>(segments_.count() - 1);
    return static_cast<double>(segments_[kWindow].count()) > window_share_ * others + 0.5;
  };
  const auto is_too_heavy_without = [this](uint64_t heft) {
    return static_cast<double>(segments_.window_heft() - heft) >
           window_share_ * static_cast<double>(segments_.heft());
  };
  if (!has_too_many() && !is_too_heavy_without(0)) return nullptr;
  const Ranked oldest = oldest_in(kWindow);
  if (oldest.node == nullptr || oldest.is_stale() || segments_[kWindow].count() <= 1)
    return nullptr;
  return has_too_many() || is_too_heavy_without(oldest.node->heft()) ? oldest.node : nullptr;
}

void AdaptivePolicy::widen_window(double steps) {
  const auto count = static_cast<double>(std::max(segments_.count(), kMinCountForSteps));
  window_share_ = std::clamp(window_share_ + steps * kEntriesPerStep / count, kMinWindowShare, 1.0);
}

void AdaptivePolicy::remember(const Node& node, bool left_window) {
  history_.add(node.key().hash(), {node.stamp(), left_window}, std::min(last_lost_, lru_.stamp()));
}

// Until now nothing was evicted, so an LRU cache would hold the same keys.
[[gnu::noinline]] void AdaptivePolicy::start_learning(const Node& first_victim) {
  Rank oldest = first_victim.stamp();
  for (uint32_t id = 0; id < Segments::kCount; ++id) oldest = std::min(oldest, oldest_rank(id));
  learning_since_ = clock_.now();
  lru_.start(segments_.count(), oldest, learning_since_);
  learning_ = true;
  departures_left_ = 0;
}

}  // namespace magazine::internal
