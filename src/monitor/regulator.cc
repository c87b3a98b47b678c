#include "monitor/regulator.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <filesystem>
#include <utility>
#include <vector>

#include "monitor/allocator.h"

namespace magazine::internal {
namespace {

// Of the pools that are being kept under a limit. They only size each pool's steps, so they need
// not be read together.
constinit std::atomic<uint64_t> regulated_pools{0};
constinit std::atomic<uint64_t> regulated_heft{0};
constinit std::atomic<uint64_t> regulated_entries{0};

// A larger limit is reported in place of the smallest once it is this close to its target.
constexpr double kPressing = 0.9;

// Malloc is left as it is if the limit has room for this many times the pool.
constexpr uint64_t kMostBloat = 4;

// With half as many the arenas waste more, and with twice as many the yields cost more.
constexpr uint64_t kBurstsPerLimit = 1024;

}  // namespace

Regulator::Regulator(CacheCore& root, const MemoryMonitorOptions& options)
    : root_(root),
      fill_(options.fill),
      gauge_(std::filesystem::absolute(options.root), options.max_resident),
      governor_(options.fill) {}

Regulator::Outcome Regulator::look(bool may_trim_first) {
  // The heft comes first: what the pool adds meanwhile is then not mistaken for room.
  const PoolHeft pool = pool_heft(root_);
  const Instant now = std::chrono::steady_clock::now();
  const std::vector<Allowance> allowances = gauge_.read(now);

  const auto room = [this](const Allowance& allowance, double share = 1) {
    return (share * fill_ * static_cast<double>(allowance.limit)) -
           static_cast<double>(allowance.usage);
  };
  const Allowance& nearest = *std::ranges::min_element(allowances, {}, room);
  const Allowance& smallest = *std::ranges::min_element(allowances, {}, &Allowance::limit);
  const Allowance& shown = room(nearest, kPressing) < 0 ? nearest : smallest;
  Outcome outcome{{shown.limit, shown.source, shown.usage, pool.max_heft}, Governor::kLongestWait};
  if (!is_byte_pool(root_)) return outcome;

  Look look{now, nearest.limit, nearest.usage, std::min(smallest.limit, pool.max_heft),
            pool.counted};
  look.smallest_limit = smallest.limit;
  look.entries = pool.entries;
  meet_peers(look);
  if (may_trim_first && governor_.should_trim_first(look)) {
    trim();
    return this->look(/*may_trim_first=*/false);
  }
  const Decision decision = governor_.decide(look);
  tune_allocator(look, decision, pool.max_heft);
  std::optional<Shedding> shedding;
  if (decision.is_urgent && decision.ceiling < pool.counted) shedding.emplace(root_, nap_for(look));
  if (decision.ceiling != pool.ceiling) set_ceiling(root_, decision.ceiling);
  if (decision.trim) trim();
  outcome.status.working_limit = std::min(decision.ceiling, pool.max_heft);
  outcome.wait = decision.wait;
  return outcome;
}

void Regulator::trim() {
  const Interval cost = trim_allocator();
  governor_.note_trim(std::chrono::steady_clock::now(), cost);
}

void Regulator::tune_allocator(const Look& look, const Decision& decision, uint64_t max_heft) {
  const bool is_tight =
      look.limit != kNoLimit && (decision.ceiling < max_heft || look.limit / kMostBloat < max_heft);
  if (is_tight && !std::exchange(has_tuned_allocator_, true)) keep_allocator_compact();
  limit_bursts(root_, is_tight && needs_short_bursts() ? look.limit / kBurstsPerLimit : 0);
}

void Regulator::meet_peers(Look& look) {
  if (look.limit == kNoLimit) return leave_peers();
  if (!heft_among_peers_) ++regulated_pools;
  look.heft_of_peers = (regulated_heft += look.heft - heft_among_peers_.value_or(0)) - look.heft;
  look.peers = regulated_pools - 1;
  heft_among_peers_ = look.heft;
  look.entries = regulated_entries +=
      look.entries - std::exchange(entries_among_peers_, look.entries);
}

void Regulator::leave_peers() {
  if (!heft_among_peers_) return;
  --regulated_pools;
  regulated_heft -= *heft_among_peers_;
  heft_among_peers_.reset();
  regulated_entries -= std::exchange(entries_among_peers_, 0);
}

}  // namespace magazine::internal
