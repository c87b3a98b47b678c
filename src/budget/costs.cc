// Weighing ages by the cost of a miss.
//
// A limit evicts the entry with the greatest age divided by cost. That order changes as time goes
// on, so no heap can keep it. But among entries of one cost it is the order of stamps. So each cost
// in the pool has a Ranking of its own, and the first entries of those are compared when one must
// go.
//
// An adaptive cache puts some entries ahead of all others of their cost, by a handicap that makes
// their ranks negative. Against other costs that would be too much: what a dear cache offers may be
// worth more than what a cheap one has proven. So such an entry counts only as older than it is,
// and at least as old as the entries behind it, which could otherwise stay for ever.

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "budget/account.h"

namespace magazine::internal {
namespace {

// Costs this close share a Ranking, so that thousands of measured ones make only a few dozen.
constexpr double kSameCostRatio = 1.1;

// Products of costs stop here, well within what a double can divide by.
constexpr double kCostRange = 1e30;

// An offered entry ages this many times as fast. From 4 to 64, the total cost on traces hardly
// changes; a higher one lets a scan take less from other caches.
constexpr double kOfferedAging = 16;

// One eviction looks at this many caches for those entries behind. In a Ranking that has more, the
// handicap counts in full.
constexpr size_t kMostLooks = 64;
constexpr Rank kUnseen = -(Rank{1} << 61);

Rank oldest_not_offered(Order& order) {
  Rank oldest = kNever;
  for (uint32_t id = 0; id < std::min<uint32_t>(order.segments().size(), Segments::kOffered);
       ++id) {
    oldest = std::min(oldest, order.segments()[id].first(Among::kUnpassed).rank);
  }
  return oldest;
}

}  // namespace

Ranking Costs::ranking_for(double cost) {
  const auto is_same = [cost](double other) {
    return std::max(cost, other) < kSameCostRatio * std::min(cost, other);
  };
  if (is_same(1)) return kForLimit;
  const auto found = std::ranges::find_if(costs_, is_same);
  const auto ranking = static_cast<Ranking>(kRankings + (found - costs_.begin()));
  MAGAZINE_ASSERT(ranking <= UINT16_MAX);  // Doubles have too few steps of that ratio.
  if (found == costs_.end()) costs_.push_back(cost);
  return ranking;
}

double Account::cost_of_miss(const Account* parent, double own) {
  if (!(own > 0) || std::isinf(own)) {
    throw std::invalid_argument(
        absl::StrCat("magazine: miss_cost must be a positive, finite number, not ", own));
  }
  return parent != nullptr ? std::clamp(parent->cost_ * own, 1 / kCostRange, kCostRange) : 1;
}

[[gnu::noinline]] Ranked Shard::first_by_cost(Rank lag) {
  if (children_.empty()) return first_of_own(for_limit());
  const Costs& costs = account.commons().costs;
  const Rank now = account.commons().clock.now() + lag;
  const auto age_of = [now](Rank rank) { return static_cast<double>(now - std::min(rank, now)); };

  // No later than the stamp of any entry in the ranking that is not offered. It is kUnseen if that
  // would take too long to find.
  size_t looks_left = kMostLooks;
  const auto oldest_kept = [&looks_left](auto& self, Shard& shard, Ranking ranking) -> Rank {
    Rank oldest = shard.for_limit() == ranking ? oldest_not_offered(shard.order) : kNever;
    if (shard.children_rank(ranking) == kNever) return oldest;
    const auto slots = shard.children_[ranking].slots();
    if (slots.size() > looks_left) return kUnseen;
    looks_left -= slots.size();
    for (const auto& [rank, child] : slots) {
      oldest = std::min(oldest, rank >= 0 ? rank : self(self, *child, ranking));
    }
    return oldest;
  };

  Ranked best;
  double best_age = -1;
  for_each_limit_ranking([&](Ranking ranking) {
    // A heap's rank is a bound, so most Rankings need no look at a node.
    const double age_to_beat = best_age * costs.of(ranking);
    const Rank bound = std::min(children_rank(ranking),
                                ranking == for_limit() ? first_of_own(ranking).rank : kNever);
    if (bound == kNever || age_of(bound) <= age_to_beat) return;
    const Ranked next = first(ranking);
    if (next.node == nullptr) return;
    double age = age_of(next.rank);
    if (next.rank < 0) {
      const Rank as_offered = next.rank + Segments::handicap(Segments::kOffered);
      age = std::max(kOfferedAging * age_of(as_offered),
                     age_of(oldest_kept(oldest_kept, *this, ranking)));
    }
    if (age <= age_to_beat) return;
    best = next;
    best_age = age / costs.of(ranking);
  });
  if (best.node == nullptr) return best;
  const auto oldest_ordinary = static_cast<double>(Segments::handicap(Segments::kFiller)) / 4;
  return {best.node, now - static_cast<Rank>(std::min(best_age, oldest_ordinary))};
}

}  // namespace magazine::internal
