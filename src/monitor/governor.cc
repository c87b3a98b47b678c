#include "monitor/governor.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <utility>

namespace magazine::internal {
namespace {

using Seconds = std::chrono::duration<double>;

// The marks, as room under the target, in shares of the most that the pool could hold.
constexpr double kRaiseTo = 0.02;
constexpr double kCutTo = 0.05;
constexpr double kLeastStep = 0.002;  // A new ceiling takes all the pool's stripes.

constexpr double kShareOfRoom = 0.75;  // That the pool may take before the next look.

// Malloc's free space shows only once a pool evicts, so this last stretch is covered slowly.
constexpr double kLastStretch = 0.1;

// The capacity recovers by this share of what it lacks, and at least by this share of the most.
constexpr double kRecoveryPerSecond = 1;
constexpr double kLeastRecoveryPerSecond = 0.03;

// After a trim the capacity stays down for this many times its cost, which spaces trims out. The
// page faults that follow one cost several times as much as it does.
constexpr int kRestPerTrim = 20;
constexpr std::chrono::milliseconds kShortestRest{100};
constexpr std::chrono::seconds kLongestRest{1};

// Only a trim shows what the rest of the process has freed, so a pool that is held back tries one
// now and then.
constexpr int kProbeIntervalPerTrim = 200;
constexpr std::chrono::seconds kShortestProbeInterval{1};

// A cut of this share of the pool is worth the delay of a trim before it.
constexpr double kDeepCut = 0.25;

// A pool that is larger than its peers gives up this share of its lead. That leaves them room to
// grow into, until all that want more are about level.
constexpr double kDeference = 1.0 / 8;

// The next look comes before a process that grows this fast could reach the limit.
constexpr double kFastestBytesPerSecond = 8e9;
constexpr std::chrono::milliseconds kShortestWait{2};

// A figure that has not moved at all may not have been brought up to date for this long.
constexpr std::chrono::milliseconds kLongestLag{250};

// Small entries free whole pages only as the pool turns over. So an excess that outlasts a cut is
// given this long, if it is within this share of the margin above the target.
constexpr std::chrono::milliseconds kTimeToTakeEffect{500};
constexpr double kSlightExcess = 0.15;

// The head start is about what a process that grows by 128 MB a second gains while the entries are
// evicted. Its first part, a share of the target, is covered by the margin above that.
constexpr double kHeadStartPerEntry = 110;
constexpr double kCoveredHeadStart = 0.05;
constexpr double kMostHeadStart = 0.2;
constexpr double kSlowBytesPerSecond = 20e6;  // Such a rise needs no head start.

// Small entries' pages begin to come free at about a third, so a race stops there for a trim.
constexpr double kLeastLeftOfSmallEntries = 1.0 / 3;

// With shorter naps, 16 threads that wake from them take a third of the monitor's core, and refill
// the pages that it is emptying. A wide margin leaves time enough for that.
constexpr std::chrono::microseconds kLongestInsertNap{5000};
constexpr int64_t kMarginForLongestNap = 32 << 20;

int64_t margin_of(const Look& look) {
  return static_cast<int64_t>(
      std::min<uint64_t>(look.limit - std::min(look.limit, look.usage), INT64_MAX));
}

Interval wait_after(const Look& look) {
  const auto margin = static_cast<double>(margin_of(look));
  return std::chrono::duration_cast<Interval>(std::clamp<Seconds>(
      Seconds(margin / kFastestBytesPerSecond), kShortestWait, Governor::kLongestWait));
}

double head_start_for(const Look& look, double fill) {
  const double target = fill * static_cast<double>(look.limit);
  const double needed = kHeadStartPerEntry * static_cast<double>(look.entries);
  return std::clamp(needed - (kCoveredHeadStart * target), 0.0, kMostHeadStart * target);
}

bool rises_fast(const Look& before, const Look& look, double least_rise) {
  const double rise = static_cast<double>(look.usage) - static_cast<double>(before.usage);
  return rise >= std::max(least_rise, kSlowBytesPerSecond * Seconds(look.now - before.now).count());
}

uint64_t whole_bytes(double bytes) {
  return bytes < 0x1p63 ? static_cast<uint64_t>(bytes) : kNoLimit;
}

}  // namespace

std::chrono::microseconds nap_for(const Look& look) {
  return kLongestInsertNap * kMarginForLongestNap / std::max(margin_of(look), kMarginForLongestNap);
}

struct Governor::Figures {
  Figures(const Look& look, double fill, double head_start = 0)
      : heft(static_cast<double>(look.heft)),
        all_heft(heft + static_cast<double>(look.heft_of_peers)),
        pools(static_cast<double>(look.peers + 1)),
        target((fill * static_cast<double>(look.limit)) - head_start),
        most(std::min(target, static_cast<double>(look.most_heft))),
        room(target - static_cast<double>(look.usage) -
             (kDeference * std::max(0.0, heft - (all_heft / pools)))) {}

  double heft;
  double all_heft;
  double pools;
  double target;
  double most;
  double room;
};

bool Governor::should_trim_first(const Look& look) const {
  if (look.limit == kNoLimit || look.heft == 0 || urgency_ != 0) return false;
  const Figures figures(look, fill_);
  return -figures.room > kDeepCut * figures.all_heft &&
         (!last_ || look.now >= after_trim(kRestPerTrim, kShortestProbeInterval));
}

Decision Governor::decide(const Look& look) {
  if (look.limit == kNoLimit) {
    *this = Governor(fill_);
    return {kNoLimit, false, kLongestWait};
  }
  // With a ceiling of zero there is nothing left to give in a hurry.
  const auto wait = [&] { return ceiling_ == 0 ? kLongestWait : wait_after(look); };
  if (is_old_news(look)) return {whole_bytes(ceiling_), false, wait()};

  move_target(look);
  const Figures figures(look, fill_, head_start_);
  if (!last_) {
    ceiling_ = HUGE_VAL;
    capacity_ = HUGE_VAL;
    trimmed_at_ = look.now - kShortestRest;
  }
  untrimmed_heft_ = std::max(untrimmed_heft_, figures.heft);
  const bool is_over = figures.room < 0;
  const bool trim = is_over ? cut(look, figures) : follow(look, figures);
  // Room says too little if heft is not resident: it may be swapped out, or charged in advance.
  ceiling_ = std::min({ceiling_, figures.target, fill_ * static_cast<double>(look.smallest_limit)});
  const bool is_falling =
      last_ && static_cast<double>(last_->heft) - figures.heft > kCutTo * figures.target;
  is_trim_owed_ = is_over || is_falling || (is_trim_owed_ && !trim);
  last_ = look;
  return {whole_bytes(ceiling_), trim, trim && is_over && ceiling_ != 0 ? Interval{} : wait(),
          static_cast<double>(look.usage) > figures.target};
}

void Governor::note_trim(Instant end, Interval cost) {
  untrimmed_heft_ = 0;
  trimmed_at_ = end;
  trim_cost_ = cost;
}

Instant Governor::after_trim(int times_its_cost, Interval at_least) const {
  return trimmed_at_ + std::max(at_least, times_its_cost * trim_cost_);
}

// Acting on it again would cut twice for one excess, or give the same room away twice.
bool Governor::is_old_news(const Look& look) const {
  return last_ && look.usage == last_->usage && look.limit == last_->limit &&
         look.smallest_limit == last_->smallest_limit && look.most_heft == last_->most_heft &&
         look.now - last_->now < kLongestLag;
}

void Governor::move_target(const Look& look) {
  const Figures full(look, fill_);
  const double unused = std::max(full.room - (kRaiseTo * full.most), 0.0);
  if (urgency_ == 0) {
    head_start_ = std::min(head_start_for(look, fill_), std::max(head_start_, unused));
  } else if (full.room < 0 || look.limit != last_->limit) {
    head_start_ = 0;
  } else if (full.room < head_start_ && look.now - trimmed_at_ >= kTimeToTakeEffect) {
    head_start_ = unused;
  }
}

// These two return whether to trim.
bool Governor::cut(const Look& look, const Figures& figures) {
  const double margin = static_cast<double>(look.limit) - figures.target;
  const bool can_wait = head_start_ != 0 ? !rises_fast(at_cut_, look, kLeastStep * figures.most)
                                         : -figures.room < kSlightExcess * margin;
  if (urgency_ != 0 && can_wait && look.now - trimmed_at_ < kTimeToTakeEffect) return false;
  at_cut_ = look;
  if (urgency_ == 0) ceiling_before_cuts_ = ceiling_;

  // The rest of the process is outgrowing the cuts, or they free no whole pages.
  const bool is_losing = urgency_ != 0 && look.usage > last_->usage;
  urgency_ = is_losing ? std::min(2 * urgency_, 16.0) : 1;

  const double own_share = figures.heft / std::max(figures.all_heft, 1.0);
  const double excess = urgency_ * own_share * ((kCutTo * figures.most) - figures.room);
  const double before = ceiling_;
  const double least =
      is_losing && head_start_for(look, fill_) != 0 ? kLeastLeftOfSmallEntries * figures.heft : 0;
  ceiling_ = std::min(std::max(figures.heft - excess, least), ceiling_);
  capacity_ = ceiling_ + (kRaiseTo * figures.most);
  const bool frees = std::min(before, untrimmed_heft_) - ceiling_ > kLeastStep * figures.most;
  return frees || look.now >= after_trim(kRestPerTrim, kShortestProbeInterval);
}

bool Governor::follow(const Look& look, const Figures& figures) {
  // A cut that left holes in pages made less room than it meant to. The pool may fill them again,
  // as long as usage stays about where it is.
  if (std::exchange(urgency_, 0) != 0) room_after_cut_ = figures.room;
  if (figures.room > 2 * kRaiseTo * figures.most) room_after_cut_ = HUGE_VAL;
  const double mark = std::min(kRaiseTo * figures.most, room_after_cut_ / 2);

  // What the pool has freed since the last trim, it can take again at no cost.
  const double capacity = untrimmed_heft_ + figures.room;
  const Instant rested_at =
      std::min(after_trim(kRestPerTrim, kShortestRest), trimmed_at_ + kLongestRest);
  if (capacity_ < capacity && look.now > rested_at) {
    const double seconds = Seconds(look.now - std::max(last_->now, rested_at)).count();
    capacity_ += seconds * std::max(kRecoveryPerSecond * (capacity - capacity_),
                                    kLeastRecoveryPerSecond * figures.most);
  }
  const double stretch = kLastStretch * figures.most;
  capacity_ = std::min(capacity_, capacity - (figures.room > 2 * stretch ? stretch : 0));

  const double step = kLeastStep * figures.most;
  const double spare = std::min(capacity_ - figures.heft, figures.room) - mark;
  const double wanted = figures.heft + (std::max(spare, 0.0) * kShareOfRoom / figures.pools);
  const double safe = untrimmed_heft_ + (figures.room / figures.pools);
  if (ceiling_ > safe + step) {
    ceiling_ = wanted + (untrimmed_heft_ - figures.heft);
  } else if (spare > 0 && wanted > ceiling_ + step) {
    // What a head start has given up is for the rest of the process, which may hand it back.
    const bool has_given_way = head_start_ < head_start_for(look, fill_);
    ceiling_ = has_given_way ? std::clamp(ceiling_before_cuts_, ceiling_, wanted) : wanted;
  }

  // Other threads may still have been freeing what had left the pool when the last trim came.
  const bool has_shrunk = is_trim_owed_ || untrimmed_heft_ - figures.heft > kCutTo * figures.target;
  const bool is_held_back =
      ceiling_ < static_cast<double>(look.most_heft) && figures.room < kCutTo * figures.most;
  return (has_shrunk && look.now >= after_trim(kRestPerTrim, kShortestProbeInterval)) ||
         (is_held_back && look.now >= after_trim(kProbeIntervalPerTrim, kShortestProbeInterval));
}

}  // namespace magazine::internal
