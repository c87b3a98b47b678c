// Which node of a stripe's subtree comes first.

#include <algorithm>

#include "budget/shard.h"

namespace magazine::internal {

Ranked Shard::first_of_own(Ranking ranking) {
  yield_point("shard.ranking");
  if (ranking == kByDeadline) return deadlines.first();
  if (is_hidden_ || (is_for_limit(ranking) && ranking != for_limit())) return {};
  return order.first(ranking == kOldest ? Among::kAll : Among::kUnpassed);
}

bool Shard::is_protected_in(Ranking ranking) const {
  if (protection_ == Protection::kNone) return false;
  return is_for_limit(ranking) || (ranking == kSurplus && protection_ == Protection::kFull);
}

[[gnu::noinline]] Ranked Shard::first(Ranking ranking) {
  Ranked first;
  find_first(ranking, first);
  return first;
}

// Returns the shard that has it.
Shard& Shard::find_first(Ranking ranking, Ranked& first) {
  while (true) {
    // Follow the lowest ranks down to a shard whose own node beats its children.
    Shard* owner = this;
    first = owner->first_of_own(ranking);
    while (owner->children_rank(ranking) < first.rank) {
      owner = &owner->children_[ranking].top();
      first = owner->first_of_own(ranking);
    }

    // Correct the ranks on the way back. Each lap that fails has raised one.
    bool wins = owner == this || first.node != nullptr;
    Rank rank = first.rank;
    for (Shard* shard = owner; shard != this; shard = shard->parent) {
      shard->siblings(ranking).rerank(*shard, shard->is_protected_in(ranking) ? kNever : rank);
      if (ranking == kByDeadline) shard->parent->note_soonest_below();
      rank =
          std::min(shard->siblings(ranking).top_rank(), shard->parent->first_of_own(ranking).rank);
      wins = wins && rank == first.rank && !shard->is_protected_in(ranking);
    }
    if (wins) return *owner;
  }
}

[[gnu::noinline]] Ranked Shard::find_leader(Rank lag) {
  if (positions.size() > kRankings) return first_by_cost(lag);
  Ranked first;
  leader_ = &find_first(kForLimit, first);
  lead_ends_ = first.node != nullptr ? leader_->children_rank(kForLimit) : INT64_MIN;
  for (Shard* shard = leader_; shard != this; shard = shard->parent) {
    lead_ends_ = std::min({lead_ends_, shard->siblings(kForLimit).lowest_rank_beside(*shard),
                           shard->parent->first_of_own(kForLimit).rank});
  }
  return first;
}

// For whatever lowers a rank, or takes a shard out of the running.
void Shard::forget_leaders() {
  for (Shard* level = this; level != nullptr; level = level->parent) {
    level->leader_ = level;
    level->lead_ends_ = INT64_MIN;
  }
}

// Says that a node here or below may now have a rank as low as this.
[[gnu::noinline]] void Shard::lower_rank(Ranking ranking, Rank rank) {
  Shard* child = this;
  while (child->parent != nullptr && child->siblings(ranking).lower(*child, rank)) {
    child = child->parent;
  }
}

[[gnu::noinline]] void Shard::lower_own_ranks(Rank rank) {
  forget_leaders();
  for (const Ranking ranking : {for_limit(), kSurplus, kUnheld, kOldest}) lower_rank(ranking, rank);
}

[[gnu::noinline]] void Shard::tell_ancestors_of_deadlines() {
  lower_rank(kByDeadline, deadlines.floor());
  for (Shard* level = parent; level != nullptr && deadlines.floor() < level->soonest_below_;
       level = level->parent) {
    level->note_soonest_below();
  }
}

void Shard::set_protection(Protection protection) {
  const Protection before = std::exchange(protection_, protection);
  if (protection == before) return;
  forget_leaders();
  const auto rerank = [this](Ranking ranking) {
    if (!is_among_siblings(ranking)) return;
    if (is_protected_in(ranking)) return siblings(ranking).rerank(*this, kNever);
    lower_rank(ranking, std::min(first_of_own(ranking).rank, children_rank(ranking)));
  };
  for_each_limit_ranking(rerank);
  if (before == Protection::kFull) rerank(kSurplus);
}

void Shard::set_hidden(bool is_hidden) {
  is_hidden_ = is_hidden;
  is_hidden ? forget_leaders() : lower_own_ranks(order.first(Among::kAll).rank);
}

}  // namespace magazine::internal
