#include "policy/adaptive.h"

#include <algorithm>
#include <optional>
#include <utility>

namespace magazine::internal {
namespace {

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
static_assert(kHitsToProve <= 1U << Node::kPolicyBits.bits);

// Bounds the work of one insert, yet makes room for a heavy entry or a narrowed window.
constexpr int kMaxOffersPerAdmit = 8;

// Beside siblings, compare with an LRU cache larger by one part in this. Compared with its own
// size alone, a cache that siblings have squeezed would see no reason to grow back.
constexpr uint64_t kHeadroomDivisor = 8;

}  // namespace

AdaptivePolicy::AdaptivePolicy(Queues& queues, uint64_t& history_loans)
    : queues_(queues), window_share_(kMinWindowShare), history_(history_loans) {
  queues_.set_handicap(kOffered, Queues::kGoesFirst);
  queues_.set_handicap(kFiller, Queues::kGoesFirst / 2);
}

void AdaptivePolicy::admit(Node& node) noexcept {
  node.set(Node::kPolicyBits, replacement_ ? 1 : 0);
  if (replacement_) {
    queues_.append(*std::exchange(replacement_, std::nullopt), node);
  } else if (!learning_) {
    if (Node* previous = queues_[kWindow].oldest()) {
      queues_.move(previous->get(Node::kPolicyBits) > 0 ? kProven : kFiller, *previous);
    }
    queues_.append(kWindow, node);
  } else {
    const uint64_t count = queues_.count();
    lru_.set_capacity(std::clamp(rivals_, count, count + count / kHeadroomDivisor));
    queues_.append(recall(node), node);
    for (int i = 0; i < kMaxOffersPerAdmit && window_overflows(); ++i) {
      Node& oldest = *queues_[kWindow].oldest();
      remember(oldest, /*left_window=*/true);  // Now, because moving it overwrites its stamp.
      queues_.move(kOffered, oldest);
    }
  }
}

void AdaptivePolicy::touch(std::span<Node* const> nodes) noexcept {
  for (Node* node : nodes) {
    if (node->get(Node::kQueue) == kProven) [[likely]] {
      if (learning_) note_hit(*node);
      queues_.renew(*node);
    } else {
      touch_unproven(*node);
    }
  }
}

void AdaptivePolicy::forget(const Node& node, Cause cause, uint64_t rivals) noexcept {
  if (queues_.count() == 0) {
    learning_ = false;
    window_share_ = kMinWindowShare;
    last_lost_ = 0;
    history_.clear();
    return;
  }
  const uint32_t segment = node.get(Node::kQueue);
  if (cause == Cause::kReplaced) {  // Counts as a hit.
    if (learning_ && segment != kOffered) note_hit(node);
    replacement_ = segment == kWindow ? kWindow : kProven;
    return;
  }

  // Removing the oldest entry is how callers of least() and evictable() evict.
  const Node* oldest = queues_[segment].oldest();
  const bool was_oldest = oldest == nullptr || node.stamp() < oldest->stamp();
  const bool evicted = !node.is(Node::kOversized) &&
                       (cause == Cause::kEvicted || (cause == Cause::kRemoved && was_oldest));
  if (evicted && !learning_) start_learning(node);
  if (!learning_) return;

  if (rivals > 0) rivals_ = rivals;
  if (rivals_ > 0) --rivals_;  // This node was one of them.
  if (segment == kOffered || cause == Cause::kClosed) {
    history_.fit(queues_.count(), rivals_);
    return;
  }
  remember(node, /*left_window=*/evicted && segment == kWindow);
  if (evicted && segment != kWindow) last_lost_ = std::max(last_lost_, node.stamp());
}

// Learns from a miss, and says where its key belongs.
AdaptivePolicy::Segment AdaptivePolicy::recall(const Node& node) {
  const Ghost ghost = history_.take(node.key().hash()).value_or(Ghost{});
  if (ghost.stamp <= lru_.stamp()) {
    widen_window(-kProbeSteps);
  } else if (ghost.left_window) {
    widen_window(1);
  }
  lru_.use(ghost.stamp, queues_.last_stamp());
  return ghost.stamp > last_lost_ ? kProven : kWindow;
}

void AdaptivePolicy::touch_unproven(Node& node) {
  const uint32_t segment = node.get(Node::kQueue);
  if (segment == kOffered) {  // Only spare room kept this from being a miss.
    node.set(Node::kPolicyBits, 0);
    queues_.move(recall(node), node);
    return;
  }
  if (learning_) note_hit(node);
  const uint32_t hits = node.get(Node::kPolicyBits) + 1;
  if (segment == kFiller || hits == kHitsToProve) {
    queues_.move(kProven, node);
  } else {
    node.set(Node::kPolicyBits, hits);
    queues_.renew(node);
  }
}

inline void AdaptivePolicy::note_hit(const Node& node) {
  const Rank stamp = node.stamp();
  const Rank now = queues_.last_stamp();
  if (stamp == now) return;  // A repeat keeps its stamp, and tells nothing.
  if (stamp <= lru_.stamp() && node.get(Node::kQueue) != kWindow) [[unlikely]] {
    // A held entry can stay the oldest for ever, which is why last_lost_ bounds it.
    const Node* oldest = queues_.of(node).oldest();
    const Rank longest_idle = now - std::max(last_lost_, oldest != nullptr ? oldest->stamp() : 0);
    if (static_cast<double>(now - stamp) >= kOldestFraction * static_cast<double>(longest_idle)) {
      widen_window(-1);
    }
  }
  lru_.use(stamp, now);
}

// The share applies to count and heft alike, since either may be what is limited. The newest entry
// always stays, and so does one that only partly exceeds the share.
bool AdaptivePolicy::window_overflows() const {
  const Queue& window = queues_[kWindow];
  if (window.count() <= 1) return false;
  const auto others = static_cast<double>(queues_.count() - 1);
  if (static_cast<double>(window.count()) > window_share_ * others + 0.5) return true;
  const uint64_t heft =
      window.heft() + queues_[kProven].heft() + queues_[kOffered].heft() + queues_[kFiller].heft();
  return static_cast<double>(window.heft() - window.oldest()->heft()) >
         window_share_ * static_cast<double>(heft);
}

void AdaptivePolicy::widen_window(double steps) {
  const auto count = static_cast<double>(std::max(queues_.count(), kMinCountForSteps));
  window_share_ = std::clamp(window_share_ + steps * kEntriesPerStep / count, kMinWindowShare, 1.0);
}

void AdaptivePolicy::remember(const Node& node, bool left_window) {
  history_.fit(queues_.count(), rivals_);
  history_.add(node.key().hash(), {node.stamp(), left_window}, std::min(last_lost_, lru_.stamp()));
}

// Until now nothing was evicted, so an LRU cache would hold the same keys.
void AdaptivePolicy::start_learning(const Node& first_victim) {
  Rank oldest = first_victim.stamp();
  for (const Queue& queue : queues_.in_use()) {
    if (queue.oldest() != nullptr) oldest = std::min(oldest, queue.oldest()->stamp());
  }
  lru_.start(queues_.count(), oldest, queues_.last_stamp());
  learning_ = true;
}

}  // namespace magazine::internal
