// Which node of a stripe's subtree comes first.

#include <algorithm>

#include "budget/shard.h"

namespace magazine::internal {

Ranked Shard::first_of_own(Ranking ranking) {
  yield_point("shard.ranking");
  if (ranking == kByDeadline) return deadlines.first();
  if (is_hidden_ || (is_for_limit(ranking) && ranking != for_limit_)) return {};
  return order.first(ranking == kOldest ? Among::kAll : Among::kUnpassed);
}

bool Shard::is_protected_in(Ranking ranking) const {
  if (protection_ == Protection::kNone) return false;
  return is_for_limit(ranking) || (ranking == kSurplus && protection_ == Protection::kFull);
}

// It passes over levels that have all their nodes in an only child, whose rank may then stay low.
Ranked Shard::first(Ranking ranking) {
  if (ranking == kByDeadline) return first_of_many(ranking);  // Its ranks must not stay low.
  Shard* scope = this;
  while (scope->only_child_ != nullptr && scope->order.count() == 0 &&
         !scope->only_child_->has_reservation) {
    scope = scope->only_child_;
  }
  return scope->children_.empty() ? scope->first_of_own(ranking) : scope->first_of_many(ranking);
}

[[gnu::noinline]] Ranked Shard::first_of_many(Ranking ranking) {
  while (true) {
    // Follow the lowest ranks down to a shard whose own node beats its children.
    Shard* shard = this;
    Ranked first = shard->first_of_own(ranking);
    while (shard->children_rank(ranking) < first.rank) {
      shard = &shard->children_[ranking].top();
      first = shard->first_of_own(ranking);
    }

    // Correct the ranks on the way back. Each lap that fails has raised one.
    bool wins = shard == this || first.node != nullptr;
    for (Rank rank = first.rank; shard != this; shard = shard->parent) {
      shard->siblings(ranking).rerank(*shard, shard->is_protected_in(ranking) ? kNever : rank);
      rank =
          std::min(shard->siblings(ranking).top_rank(), shard->parent->first_of_own(ranking).rank);
      wins = wins && rank == first.rank && !shard->is_protected_in(ranking);
    }
    if (wins) return first;
  }
}

// Says that a node here or below may now have a rank as low as this.
void Shard::lower_rank(Ranking ranking, Rank rank) {
  Shard* child = this;
  while (child->parent != nullptr && child->siblings(ranking).lower(*child, rank)) {
    child = child->parent;
  }
}

[[gnu::noinline]] void Shard::lower_own_ranks(Rank rank) {
  for (const Ranking ranking : {for_limit_, kSurplus, kUnheld, kOldest}) lower_rank(ranking, rank);
}

void Shard::set_protection(Protection protection) {
  if (protection >= std::exchange(protection_, protection)) return;
  const auto lower = [this](Ranking ranking) {
    if (!is_among_siblings(ranking)) return;
    lower_rank(ranking, std::min(first_of_own(ranking).rank, children_rank(ranking)));
  };
  for_each_limit_ranking(lower);
  lower(kSurplus);
}

void Shard::set_hidden(bool is_hidden) {
  is_hidden_ = is_hidden;
  if (!is_hidden) lower_own_ranks(order.first(Among::kAll).rank);
}

}  // namespace magazine::internal
