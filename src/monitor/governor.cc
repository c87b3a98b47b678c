#include "monitor/governor.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <utility>

namespace magazine::internal {
namespace {

// A change of less than this share of the target is noise.
constexpr double kStep = 0.01;

// A figure may take this long to show a change, and pages twice as long to come free after a cut.
constexpr std::chrono::milliseconds kPatience{250};

// The bounds of the slack, as shares of the heft.
constexpr double kLeastSlack = 0.03;
constexpr double kMostSlack = 0.22;

// Trims are frequent if they are less than this many times their cost apart. Widening the slack
// for a longer rest would leave a pool under glibc with less than 60% of the limit.
constexpr int kRestPerTrim = 4;

// Only a trim shows what the rest of the process has freed, so one is tried now and then. The slack
// settles at the same pace.
constexpr int kProbeIntervalPerTrim = 50;
constexpr std::chrono::seconds kLeisure{1};

// About what a process that grows by 128 MB a second gains while an entry is evicted.
constexpr double kHeadStartPerEntry = 110;
constexpr double kMostHeadStart = 0.22;  // Of the target.

// A pool that is larger than its peers gives up this share of its lead. That leaves them room to
// grow into, until all that want more are about level.
constexpr double kDeference = 1.0 / 8;

double real(uint64_t bytes) { return static_cast<double>(bytes); }

double deference(const Look& look) {
  return kDeference * std::max(real(look.heft) - (real(look.all_heft) / real(look.pools)), 0.0);
}

}  // namespace

uint64_t Governor::decide(Look look, absl::FunctionRef<Trim()> trim) {
  if (look.limit == kNoLimit) {
    *this = Governor(fill_);
    return kNoLimit;
  }
  if (ceiling_ == HUGE_VAL) {
    slack_ = kLeastSlack;
    base_ = look;
    looked_at_ = trimmed_at_ = look.now;
  }
  const Seconds passed = look.now - std::exchange(looked_at_, look.now);
  slack_ = kLeastSlack + ((slack_ - kLeastSlack) * std::exp(-passed / kLeisure / 2));
  untrimmed_heft_ = std::max(untrimmed_heft_, real(look.heft));
  if (urgency_ == 0) {
    const double needed = kHeadStartPerEntry * real(look.all_entries) / target(look);
    head_start_ = target(look) * std::clamp(needed - kLeastSlack, 0.0, kMostHeadStart);
  }

  const bool was_short = must_cut(look);
  if (was_short || owes_trim_ || is_trim_worthwhile(look)) {
    const Trim done = trim();
    if (was_short && !owes_trim_) widen_slack_if_frequent(look, done.cost);
    note_trim(look, done);
    look = done.after;
  }
  if (must_cut(look)) {
    cut(look);
  } else if (urgency_ != 0) {
    try_end_shortage(look);
  } else if (was_short && room(look) < slack_ * real(look.heft)) {
    // The trim has made room, but too little to last.
    ceiling_ = std::min(ceiling_, ((1 - slack_) * real(look.heft)) + room(look));
  }
  if (urgency_ == 0) follow(look);

  // Room says too little if heft is not resident: it may be swapped out, or charged in advance.
  ceiling_ = std::min({ceiling_, target(look), fill_ * real(look.smallest_limit)});
  return ceiling_ < 0x1p63 ? static_cast<uint64_t>(ceiling_) : kNoLimit;
}

double Governor::room(const Look& look) const {
  return target(look) - real(look.usage) - deference(look);
}

double Governor::reserve(const Look& look) const {
  return std::max(slack_ * real(look.heft), head_start_ + (kLeastSlack * real(look.all_heft)));
}

bool Governor::has_risen(const Look& look) const {
  const double least = room(look) < 0 ? kStep : kLeastSlack;
  return real(look.usage) - real(base_.usage) > least * target(look);
}

bool Governor::must_cut(const Look& look) const {
  const double room_now = room(look);
  if (has_risen(look) && room_now < head_start_) return true;
  if (room_now >= 0 || ceiling_ == 0) return false;
  // The same figure again may be from before the last cut.
  const bool is_alarming =
      2 * real(look.usage) > target(look) + real(look.limit) && look.usage != base_.usage;
  return urgency_ == 0 || is_alarming || look.now - base_.now >= 2 * kPatience;
}

bool Governor::is_trim_worthwhile(const Look& look) const {
  const auto has_rested = [&](int times_its_cost) {
    return look.now - trimmed_at_ >= std::max<Interval>(kLeisure, times_its_cost * trim_cost_);
  };
  const bool has_shrunk = untrimmed_heft_ - real(look.heft) > kLeastSlack * target(look);
  const bool may_gain_much =
      ceiling_ < real(look.max_heft) && real(look.usage) - real(look.heft) > room(look) / 2;
  return (has_shrunk && has_rested(kRestPerTrim)) ||
         (may_gain_much && has_rested(kProbeIntervalPerTrim));
}

// A pool that has most of the target can better afford a long rest.
void Governor::widen_slack_if_frequent(const Look& look, Interval trim_cost) {
  const bool is_large = real(look.heft) > (1 - kMostSlack - kLeastSlack) * target(look);
  const Interval rest = (is_large ? kProbeIntervalPerTrim : kRestPerTrim) * trim_cost;
  if (urgency_ != 0 || look.now - trimmed_at_ < rest) {
    slack_ = std::min(slack_ + kLeastSlack, kMostSlack);
  }
}

void Governor::note_trim(const Look& before, const Trim& trim) {
  owes_trim_ = false;
  trimmed_at_ = trim.after.now;
  trim_cost_ = trim.cost;
  untrimmed_heft_ = real(std::max(before.heft, trim.after.heft));
}

void Governor::cut(const Look& look) {
  const double heft = real(look.heft);
  const double own_share = look.all_heft != 0 ? heft / real(look.all_heft) : 1;
  const double wanted = reserve(look) + (kStep * target(look));
  const double lack = own_share * (wanted - room(look));
  if (urgency_ == 0) refill_up_to_ = std::min(ceiling_, heft);
  urgency_ = std::clamp(2 * urgency_, 1.0, 1 / kStep);
  // What it takes beyond the lack is a guess, and must not empty the pool at one stroke.
  const double left = std::min(heft - lack, std::max(heft - (urgency_ * lack), heft / 3));
  ceiling_ = std::clamp(left, 0.0, ceiling_);
  owes_trim_ = ceiling_ < heft;
  base_ = look;
}

void Governor::try_end_shortage(const Look& look) {
  const bool is_calm = look.now - base_.now >= kPatience;
  if (room(look) < (is_calm ? 0 : head_start_) && ceiling_ != 0) return;
  urgency_ = 0;
  refill_while_room_ = std::max(room(look) / 2, 0.0);
}

void Governor::follow(const Look& look) {
  if (look.now - base_.now >= kPatience || look.usage < base_.usage) base_ = look;
  const double step = kStep * target(look);
  const double spare = room(look) - reserve(look);

  // Cuts leave holes in pages, which the pool may fill again as long as that takes little room.
  if (room(look) <= refill_while_room_ || ceiling_ >= refill_up_to_) refill_up_to_ = 0;
  const double refill = std::clamp(
      std::min(refill_up_to_ - real(look.heft), room(look) - refill_while_room_), 0.0, 2 * step);

  // What the pool has freed since the last trim, it can take again at no cost.
  const double oversized = real(look.oversized_heft);
  const double most = untrimmed_heft_ + oversized + std::max(spare, refill - deference(look));
  if (ceiling_ > most + step) ceiling_ = std::max(most, 0.0);

  // A figure that has not moved may be late, and would give the same room away twice.
  if (look.usage == news_.usage && look.now - news_.now < kPatience && oversized == 0) return;
  news_ = look;
  if (refill != 0) ceiling_ = std::max(ceiling_, real(look.heft) + refill);
  const double least = real(look.heft) + oversized + spare;
  if (least > ceiling_ + step) ceiling_ = least;
}

}  // namespace magazine::internal
