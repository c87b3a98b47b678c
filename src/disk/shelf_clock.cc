#include "disk/shelf_clock.h"

#include <algorithm>
#include <optional>

namespace magazine::internal::disk {
namespace {

constexpr int64_t kMillisecond = 1'000'000;

// The engine keeps the ends of the range for marks.
int64_t saturated(__int128_t time) {
  return static_cast<int64_t>(std::clamp<__int128_t>(time, INT64_MIN + 2, INT64_MAX - 2));
}

void shift(EntryTimes& times, __int128_t by) {
  for (std::optional<int64_t>* time : {&times.born, &times.used, &times.refresh_at}) {
    if (*time) *time = saturated(**time + by);
  }
}

}  // namespace

// If the wall clock has gone back, the pause counts for nothing.
ShelfClock::ShelfClock(const SavedClock* saved, Start start, const AgeOptions& ages)
    : offset_((saved != nullptr ? __int128_t{saved->now} + std::max<int64_t>(start.pause, 0) : 0) -
              start.pool_now),
      born_after_(saved != nullptr ? saved->born_after : INT64_MIN),
      used_after_(saved != nullptr ? saved->used_after : INT64_MIN) {
  if (saved != nullptr) note_ages(saved->ages, ages, start.pool_now);
}

int64_t ShelfClock::to_shelf(int64_t pool_time) const { return saturated(pool_time + offset_); }

int64_t ShelfClock::milliseconds_of_saving(int64_t pool_now) const {
  return to_shelf(std::min(pool_now, has_max_age_since_.load())) / kMillisecond;
}

void ShelfClock::to_shelf(EntryTimes& times) const { shift(times, offset_); }

void ShelfClock::to_pool(EntryTimes& times, int64_t saved_at_ms) const {
  if (!times.born) times.born = saturated(__int128_t{saved_at_ms} * kMillisecond);
  shift(times, -offset_);
}

bool ShelfClock::has_expired_earlier(const EntryTimes& times) const {
  return (!times.max_age && to_shelf(*times.born) <= born_after_) ||
         to_shelf(times.used.value_or(*times.born)) <= used_after_;
}

// It takes every entry to have drawn the most jitter.
void ShelfClock::note_ages(const AgeOptions& before, const AgeOptions& after, int64_t pool_now) {
  const auto note = [&](int64_t old_age, int64_t new_age, std::atomic<int64_t>& bound) {
    if (old_age == INT64_MAX || (new_age <= old_age && after.jitter == before.jitter)) return;
    const __int128_t shortest = old_age - ((__int128_t{old_age} * before.jitter) >> 32);
    bound = std::max(bound.load(), saturated(to_shelf(pool_now) - shortest));
  };
  note(before.max_age, after.max_age, born_after_);
  note(before.max_idle, after.max_idle, used_after_);
  if (after.max_age == INT64_MAX) {
    has_max_age_since_ = INT64_MAX;
  } else if (before.max_age == INT64_MAX) {
    has_max_age_since_ = pool_now;
  }
}

SavedClock ShelfClock::save(int64_t pool_now, const AgeOptions& ages) const {
  return {to_shelf(pool_now), born_after_, used_after_, ages};
}

}  // namespace magazine::internal::disk
