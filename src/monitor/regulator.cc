#include "monitor/regulator.h"

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <utility>
#include <vector>

#include "base/test_hooks.h"
#include "monitor/pace.h"

namespace magazine::internal {
namespace {

// Of the pools that are being kept under a limit. They only size each pool's steps, so they need
// not be read together.
constinit std::atomic<uint64_t> regulated_pools{0};
constinit std::atomic<uint64_t> regulated_heft{0};
constinit std::atomic<uint64_t> regulated_entries{0};

// A larger limit is reported in place of the smallest once it is this close to its target.
constexpr double kPressing = 0.9;

}  // namespace

Regulator::Regulator(CacheCore& root, const MemoryMonitorOptions& options)
    : root_(root),
      keep_(root),
      fill_(options.fill),
      gauge_(std::filesystem::absolute(options.root), options.max_resident),
      governor_(options.fill) {}

Regulator::Outcome Regulator::look() {
  std::unique_lock lock = lock_under_ceiling();
  if (is_stopped_) return {};
  Outcome outcome = decide(MemoryGauge::Pause::kAllowed);
  lock.unlock();
  enforce_ceiling();
  return outcome;
}

void Regulator::look_for_insert() {
  std::unique_lock lock = lock_under_ceiling();
  if (is_stopped_ || !intake_of(root_).is_spent()) return;  // Another thread has just looked.
  decide(MemoryGauge::Pause::kRefused);
  lock.unlock();
  enforce_ceiling();
}

void Regulator::stop() noexcept {
  {
    const std::lock_guard lock(mutex_);
    if (std::exchange(is_stopped_, true)) return;
    ceiling_ = kNoLimit;
    publish({});
    prompt_release_.reset();
  }
  lift_ceiling(root_);
}

// If two threads store out of order, that costs only one more call.
void Regulator::enforce_ceiling() {
  const uint64_t chosen = ceilings_chosen_;
  if (chosen == ceilings_enforced_) return;
  set_ceiling(root_, ceiling_);
  ceilings_enforced_ = chosen;
}

// A look in the middle of a cut would take it for one that had failed.
std::unique_lock<std::mutex> Regulator::lock_under_ceiling() {
  while (true) {
    std::unique_lock lock(mutex_);
    if (is_stopped_ || ceilings_chosen_ == ceilings_enforced_) return lock;
    lock.unlock();
    enforce_ceiling();
  }
}

Regulator::Outcome Regulator::decide(MemoryGauge::Pause pause) {
  Reading reading = read(pause);
  if (!is_byte_pool(root_)) return {std::move(reading.status), Pace::kLongestWait};

  if (reading.look.usage <= reading.look.limit / 2) {
    prompt_release_.reset();
  } else if (!prompt_release_) {
    prompt_release_.emplace();
  }
  const uint64_t ceiling = governor_.decide(reading.look, [&] {
    const Interval cost = trim_allocator();
    reading = read(pause);
    return Trim{reading.look, cost};
  });
  ceiling_ = ceiling;
  if (ceiling != reading.ceiling) ++ceilings_chosen_;

  // A cut frees little before its trim. A new quota would let every waiting thread add a value.
  if (governor_.owes_trim()) return {std::move(reading.status), Interval{}};
  const Pace pace(reading.look, ceiling);
  intake_of(root_).set_quota(reading.spent, pace.quota);
  return {std::move(reading.status), pace.wait};
}

Regulator::Reading Regulator::read(MemoryGauge::Pause pause) {
  // These two come first: what the pool adds meanwhile is then not mistaken for room.
  const uint64_t spent = intake_of(root_).spent();
  const PoolHeft pool = pool_heft(root_);
  const Instant now = std::chrono::steady_clock::now();
  const std::vector<Allowance> allowances = gauge_.read(now, pause);
  yield_point("monitor.measured");

  const auto room = [this](const Allowance& allowance, double share = 1) {
    return (share * fill_ * static_cast<double>(allowance.limit)) -
           static_cast<double>(allowance.usage);
  };
  const auto margin = [](const Allowance& allowance) {
    return allowance.limit - std::min(allowance.limit, allowance.usage);
  };
  const Allowance& nearest = *std::ranges::min_element(allowances, {}, room);
  const Allowance& smallest = *std::ranges::min_element(allowances, {}, &Allowance::limit);
  const Allowance& shown = room(nearest, kPressing) < 0 ? nearest : smallest;

  const bool is_regulated = nearest.limit != kNoLimit && is_byte_pool(root_);
  const Share all = publish(is_regulated ? Share{1, pool.counted, pool.entries} : Share{});
  const Look look = {.now = now,
                     .limit = nearest.limit,
                     .usage = nearest.usage,
                     .smallest_limit = smallest.limit,
                     .least_margin = margin(*std::ranges::min_element(allowances, {}, margin)),
                     .max_heft = pool.max_heft,
                     .heft = pool.counted,
                     .oversized_heft = pool.oversized,
                     .pools = std::max<uint64_t>(all.pools, 1),
                     .all_heft = all.heft,
                     .all_entries = all.entries};
  return {look, {shown.limit, shown.source, shown.usage}, pool.ceiling, spent};
}

// Returns the totals. A difference wraps when its figure falls.
Regulator::Share Regulator::publish(Share share) {
  const Share before = std::exchange(share_, share);
  return {regulated_pools += share.pools - before.pools, regulated_heft += share.heft - before.heft,
          regulated_entries += share.entries - before.entries};
}

}  // namespace magazine::internal
