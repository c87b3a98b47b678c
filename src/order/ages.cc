#include "order/ages.h"

#include <algorithm>

#include "base/test_hooks.h"

namespace magazine::internal {
namespace {

Rank deadline_from(int64_t since, int64_t age) {
  return since == Annex::kFoundExpired ? -kNever : later_by(since, age);
}

// The CAS fails if a hit has moved `since` on, and a hit's fails after this one.
bool confirm_passed(std::atomic<int64_t>& since, const auto& age, int64_t now) {
  for (int64_t seen = since;;) {
    const Rank deadline = deadline_from(seen, age());
    if (deadline == kNever || deadline > now) return false;
    yield_point("expiry.confirming");
    if (seen == Annex::kFoundExpired || since.compare_exchange_weak(seen, Annex::kFoundExpired))
      return true;
  }
}

}  // namespace

Ages::Ages(const CacheOptions& options)
    : max_age_(options.max_age.nanoseconds().count()),
      max_idle_(options.max_idle.nanoseconds().count()),
      refresh_after_(options.refresh_after.nanoseconds().count()),
      has_long_annexes_(max_idle_ != kNever || refresh_after_ != kNever) {
  choose_annex();
}

int64_t Ages::max_age_of(const Annex& annex) const {
  const int64_t own = annex.max_age;
  return own != Annex::kCacheMaxAge ? own : max_age();
}

Rank Ages::deadline_of(const Annex& annex) const {
  const int64_t born = annex.born;
  const Rank by_age = deadline_from(born, max_age_of(annex));
  if (!has_max_idle()) return by_age;
  return std::min(by_age, deadline_from(static_cast<const LongAnnex&>(annex).used, max_idle_));
}

[[gnu::noinline]] bool Ages::confirm_expired(Annex& annex, int64_t now) const {
  return confirm_passed(
             annex.born, [&] { return max_age_of(annex); }, now) ||
         (has_max_idle() && confirm_passed(as_long(annex).used, [&] { return max_idle_; }, now));
}

// Forwards only: a thread that read the clock and was then descheduled must not age the entry.
bool Ages::advance(std::atomic<int64_t>& since, int64_t now) {
  int64_t seen = since.load();
  while (seen != Annex::kFoundExpired && seen < now && !since.compare_exchange_weak(seen, now)) {
  }
  return seen != Annex::kFoundExpired;
}

// If the CAS fails, someone else has marked it, or a refresh has begun.
bool Ages::note_hit(Annex& annex, int64_t now) const {
  LongAnnex& times = as_long(annex);
  if (int64_t at = times.refresh_at; at <= now && at != LongAnnex::kRefreshDue && at != kNever) {
    yield_point("refresh.marking");
    times.refresh_at.compare_exchange_strong(at, LongAnnex::kRefreshDue);
  }
  return !has_max_idle() || advance(times.used, now);
}

Annex& Ages::give_age(Node& node, int64_t now) const {
  Annex& annex = node.need_annex();
  // Relaxed: published by State::kTimed, or with the node.
  annex.born.store(now, std::memory_order_relaxed);
  annex.round = 1;
  if (!has_long_annexes_) return annex;
  as_long(annex).used.store(now, std::memory_order_relaxed);
  as_long(annex).refresh_at.store(later_by(now, refresh_after_), std::memory_order_relaxed);
  return annex;
}

void Ages::begin_change() {
  ++changes_;
  choose_annex();
}

void Ages::set_max_age(int64_t max_age) {
  if (max_age != kNever) ++rounds_ended_;
  max_age_ = max_age;
}

void Ages::end_change() {
  --changes_;
  choose_annex();
}

void Ages::choose_annex() {
  const bool is_timed = changes_ != 0 || max_age() != kNever;
  annex_bytes_ = has_long_annexes_ ? sizeof(LongAnnex) : is_timed ? sizeof(Annex) : 0;
}

}  // namespace magazine::internal
