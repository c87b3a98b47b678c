#include "cache/books.h"

#include <algorithm>
#include <bit>

#include "absl/base/optimization.h"
#include "cache/charge.h"
#include "cache/weighing.h"

namespace magazine::internal {

void promise_room(CacheCore& cache, uint32_t nodes, Ages ages) {
  cache.order().promise(nodes);
  try {
    cache.deadlines().promise(nodes, ages);
    try {
      cache.index.promise(nodes);
    } catch (...) {
      cache.deadlines().withdraw(nodes, ages);
      throw;
    }
  } catch (...) {
    cache.order().withdraw(nodes);
    throw;
  }
}

void withdraw_room(CacheCore& cache, uint32_t nodes, Ages ages) noexcept {
  cache.order().withdraw(nodes);
  cache.deadlines().withdraw(nodes, ages);
  cache.index.withdraw(nodes);
}

Tab::~Tab() {
  if (added_ != Usage{}) {
    cache_.add(added_, heaviest_);
    cache_.index.count_in(added_.count);
    cache_.counters.inserts += added_.count;
    if (ABSL_PREDICT_FALSE(has_added_ages_)) cache_.tell_ancestors_of_deadlines();
  }
  if (removed_ != Usage{}) {
    cache_.subtract(removed_);
    cache_.index.count_out(removed_.count);
    lock_.pool().lessor.check_pledges(cache_);
  }
  cache_.tell_ancestors();
}

void Tab::book(Node& node, const Node* replaced) noexcept {
  yield_point("books.booking");
  node.set(Node::kBooked, 1);
  cache_.order().add(node, replaced);
  if (Deadlines::has_age(node)) {
    cache_.deadlines().add(node);
    has_added_ages_ = true;
  }
  if (ABSL_PREDICT_FALSE(cache_.keeps_sizes)) cache_.add_size(size_of(cache_, node));
  added_ += Usage::of(node);
  heaviest_ = std::max(heaviest_, node.heft());
}

[[gnu::noinline]] void Tab::book_for_lease(Node& node) noexcept {
  if (node.get(Node::kBooked) == 0) return book(node, nullptr);
  Segments& segments = cache_.order().segments();
  segments[Segments::kWindow].meet(node);
  segments.add_heft(Segments::kWindow, node.heft());
  added_ += Usage::of(node);
  heaviest_ = std::max(heaviest_, node.heft());
}

void Tab::book_filled(Chunk& chunk, Usage filled, Rank floor, uint64_t heaviest) noexcept {
  Segments& segments = cache_.order().segments();
  const auto [met, met_heft] =
      segments[Segments::kWindow].take_filled(chunk, static_cast<uint32_t>(filled.count), floor);
  segments.add_heft(Segments::kWindow, filled.heft - met_heft);
  segments.note_arrival(Segments::kWindow, floor);
  added_ += filled + -Usage{met, met_heft};
  heaviest_ = std::max(heaviest_, heaviest);
}

void Tab::unbook_evicted(Chunk& chunk, uint64_t slots, uint64_t heft) noexcept {
  const auto count = static_cast<uint64_t>(std::popcount(slots));
  cache_.order().segments()[Segments::kWindow].remove_lent(chunk, slots);
  cache_.order().segments().add_heft(Segments::kWindow, -heft);
  cache_.counters.departures[static_cast<size_t>(Cause::kEvicted)] += count;
  removed_ += {count, heft};
}

void Tab::unbook(Node& node, uint64_t rivals) noexcept {
  yield_point("books.unbooking");
  book_if_pending(node);
  const Cause cause = *node.state().cause();
  ++cache_.counters.departures[static_cast<size_t>(cause)];
  const bool is_free = cache_.order().remove(node, cause, rivals);
  if (Deadlines::has_age(node)) cache_.deadlines().remove(node);
  if (ABSL_PREDICT_FALSE(cache_.keeps_sizes)) cache_.add_size(-size_of(cache_, node));
  removed_ += Usage::of(node);
  if (ABSL_PREDICT_FALSE(node.get(Node::kOversized) != 0)) {
    set_oversized(cache_, node, false);
  } else if (ABSL_PREDICT_FALSE(node.state().count() != 0) && cache_.charges_detached) {
    keep_charged(lock_, cache_, node);
  }
  if (ABSL_PREDICT_TRUE(is_free)) drop_keeper(lock_, cache_, node);
}

void Tab::set_heft(Node& node, uint64_t heft) noexcept {
  book_if_pending(node);
  set_oversized(cache_, node, false);
  removed_.heft += node.heft();
  cache_.order().segments().set_heft(node, heft);
  added_.heft += heft;
  heaviest_ = std::max(heaviest_, heft);
}

void charge_for_age(CacheCore& cache, Node& node) noexcept {
  const uint64_t added = heft_of_age(cache);
  if (added == 0 || cache.root().total().heft > kNoLimit - added) return;
  cache.order().segments().set_heft(node, node.heft() + added);
  cache.add({0, added}, node.heft());
  if (node.get(Node::kOversized) != 0) cache.add_oversized({0, added});
}

void set_oversized(CacheCore& cache, Node& node, bool oversized) noexcept {
  if (oversized == (node.get(Node::kOversized) != 0)) return;
  node.set(Node::kOversized, oversized ? 1 : 0);
  cache.add_oversized(oversized ? Usage::of(node) : -Usage::of(node));
}

}  // namespace magazine::internal
