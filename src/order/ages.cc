#include "order/ages.h"

#include <algorithm>
#include <stdexcept>

#include "absl/hash/hash.h"
#include "absl/strings/str_cat.h"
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

uint32_t checked_jitter(double jitter) {
  if (jitter >= 0 && jitter <= 1) return static_cast<uint32_t>(jitter * UINT32_MAX);
  throw std::invalid_argument(absl::StrCat("magazine: jitter must be from 0 to 1, not ", jitter));
}

int64_t shortened(int64_t age, const Annex& annex) {
  const uint32_t jitter = static_cast<const LongAnnex&>(annex).jitter;
  return age == kNever ? kNever : age - static_cast<int64_t>((__int128_t{age} * jitter) >> 32);
}

}  // namespace

Ages::Ages(const CacheOptions& options)
    : max_age_(options.max_age.nanoseconds().count()),
      max_idle_(options.max_idle.nanoseconds().count()),
      refresh_after_(options.refresh_after.nanoseconds().count()),
      jitter_(checked_jitter(options.jitter)),
      is_uneven_(max_idle_ != kNever || jitter_ != 0),
      has_long_annexes_(is_uneven_ || refresh_after_ != kNever) {
  choose_annex();
}

int64_t Ages::max_age_of(const Annex& annex) const {
  const int64_t own = annex.max_age;
  const int64_t age = own >= 0 ? own : max_age();
  return is_uneven_ ? shortened(age, annex) : age;
}

int64_t Ages::max_idle_of(const Annex& annex) const { return shortened(max_idle_, annex); }

Rank Ages::deadline_of(const Annex& annex) const {
  const int64_t born = annex.born;
  const Rank by_age = deadline_from(born, max_age_of(annex));
  if (!is_uneven_) return by_age;
  return std::min(by_age,
                  deadline_from(static_cast<const LongAnnex&>(annex).used, max_idle_of(annex)));
}

[[gnu::noinline]] bool Ages::confirm_expired(Annex& annex, int64_t now) const {
  return confirm_passed(
             annex.born, [&] { return max_age_of(annex); }, now) ||
         (has_max_idle() &&
          confirm_passed(as_long(annex).used, [&] { return max_idle_of(annex); }, now));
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
  if (has_long_annexes_) start_times(node, as_long(annex), now);
  return annex;
}

// The hash is seeded, and spreads the draws even if the clock stands still or an address returns.
[[gnu::noinline]] void Ages::start_times(Node& node, LongAnnex& annex, int64_t now) const {
  if (jitter_ != 0) {
    const auto draw = static_cast<uint32_t>(absl::HashOf(node.key().hash(), &node, now));
    annex.jitter = static_cast<uint32_t>((uint64_t{draw} * jitter_) >> 32);
  }
  if (is_uneven_) annex.max_age.store(Annex::kUnevenMaxAge, std::memory_order_relaxed);
  annex.used.store(now, std::memory_order_relaxed);
  annex.refresh_at.store(later_by(now, shortened(refresh_after_, annex)),
                         std::memory_order_relaxed);
}

void Ages::set_refresh_after(LongAnnex& annex, int64_t refresh_after) {
  annex.refresh_after = refresh_after;
  annex.refresh_at = later_by(annex.used, shortened(refresh_after, annex));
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
