// Which entry of a subtree comes first.

#include <algorithm>

#include "absl/base/optimization.h"
#include "budget/account.h"

namespace magazine::internal {

Ranked Account::first_of_own(Ranking ranking) {
  if (ranking == kByDeadline) return deadlines_.first();
  if (is_for_limit(ranking) && ranking != for_limit_) return {};
  return order_.first(ranking == kOldest ? Among::kAll : Among::kUnpassed);
}

// Passes over levels that have all their entries in one child, whose ranks may then stay low.
Account& Account::narrowed(Ranking ranking) {
  Account* account = this;
  while (account->children_rank(ranking) != kNever) {
    Account& child = account->children_[ranking].top();
    if (child.total_.count != account->total_.count || child.reserved_heft_ != 0) break;
    account = &child;
  }
  return *account;
}

Ranked Account::first(Ranking ranking) {
  Account& scope = ranking != kByDeadline ? narrowed(ranking) : *this;
  return ABSL_PREDICT_TRUE(scope.children_.empty()) ? scope.first_of_own(ranking)
                                                    : scope.first_of_many(ranking);
}

[[gnu::noinline]] Ranked Account::first_of_many(Ranking ranking) {
  while (true) {
    // Follow the lowest ranks down to a cache whose own entry beats its children.
    Account* account = this;
    Ranked first = account->first_of_own(ranking);
    while (account->children_rank(ranking) < first.rank) {
      account = &account->children_[ranking].top();
      first = account->first_of_own(ranking);
    }

    // Correct the ranks on the way back. Each lap that fails has raised one.
    bool wins = true;
    for (Rank rank = first.rank; account != this; account = account->parent_) {
      wins = wins && first.node != nullptr;
      if (wins && is_for_limit(ranking) && account->protects(first)) {
        rank = kNever;
        wins = false;
      }
      account->siblings(ranking).rerank(*account, rank);
      rank = std::min(account->siblings(ranking).top_rank(),
                      account->parent_->first_of_own(ranking).rank);
      wins = wins && rank == first.rank;
    }
    if (wins) return first;
  }
}

Account* Account::yield_turn() {
  if (&sibling_in_turn() != this) return nullptr;
  const Rank next = std::min(order_.first(Among::kUnpassed).rank, children_rank(for_limit_));
  if (next > siblings(for_limit_).top_rank()) siblings(for_limit_).rerank(*this, next);
  return &sibling_in_turn();
}

Rank Account::soonest_deadline() const {
  return std::min(deadlines_.floor(), children_rank(kByDeadline));
}

Ranked Account::victim(Account& origin) {
  const Ranked found = first_for_limit();
  if (ABSL_PREDICT_FALSE(found.node == nullptr) && reserved_by_children_ != 0)
    return reserved_victim(origin);
  return {found.node, found.rank, found.stale};  // A wide copy would stall on the narrow store.
}

[[gnu::noinline]] Ranked Account::reserved_victim(Account& origin) {
  // A reservation is of heft. It does not let its own cache add entries beyond a limit on the
  // count.
  for (Account* own = &origin; own != this && excess().count != 0; own = own->parent_) {
    if (const Ranked found = own->first_for_limit(); found.node != nullptr) return found;
  }
  return excess().heft != 0 ? straddling_victim() : Ranked{};
}

// Says that an entry here or below may now have a rank as low as this.
[[gnu::noinline]] void Account::lower_rank(Ranking ranking, Rank rank) {
  Account* child = this;
  while (child->parent_ != nullptr && child->siblings(ranking).lower(*child, rank)) {
    child = child->parent_;
  }
}

void Account::tell_ancestors() {
  const std::optional<Rank> rank = order_.segments().take_fall();
  if (ABSL_PREDICT_TRUE(!rank)) return;
  for (const Ranking ranking : {for_limit_, kUnheld, kOldest}) lower_rank(ranking, *rank);
}

// Says that the reservation may protect less than when it was last looked at.
[[gnu::noinline]] void Account::recheck_reservation() {
  for_each_limit_ranking([this](Ranking ranking) MAGAZINE_LOCKED {
    if (!is_among_siblings(ranking)) return;
    lower_rank(ranking, std::min(first_of_own(ranking).rank, children_rank(ranking)));
  });
}

}  // namespace magazine::internal
