#include "cache/core.h"

#include <chrono>
#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

#include "absl/strings/str_join.h"
#include "base/test_hooks.h"
#include "cache/weighing.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {
namespace {

const std::byte* shortcut_for(const PoolCore& pool) {
  const bool plain = !pool.options.exact_recency && !pool.options.capture_stacks;
  return plain && !tsan_needs_telling() ? pool.library : nullptr;
}

bool has_sizes(const PoolCore& pool, CacheKind kind) {
  return kind == CacheKind::kMap && pool.options.max_bytes.has_value();
}

Limits limits_for(const PoolCore& pool, const CacheOptions& options, CacheKind kind) {
  if (options.max_bytes && options.max_heft != kNoLimit) {
    throw std::invalid_argument(
        "magazine: max_bytes is in place of max_heft; set only one of them");
  }
  if (options.max_bytes && !pool.options.max_bytes) {
    throw std::invalid_argument(
        "magazine: a sub-cache can have max_bytes only if its pool has; use max_heft, or give the "
        "pool max_bytes");
  }
  if (has_sizes(pool, kind)) return {.size = options.max_heft};
  return {.count = options.max_count, .heft = options.max_bytes.value_or(options.max_heft)};
}

}  // namespace

const std::byte this_library{};

PoolCore::PoolCore(PoolOptions pool_options) : options(std::move(pool_options)) {
  // The first capture loads the unwinder. Later ones may come under a lock of the user's.
  if (options.capture_stacks) Trace().capture();
  observe_pools(+1);
}

PoolCore::~PoolCore() { observe_pools(-1); }

[[gnu::noinline]] int64_t PoolCore::now() const noexcept {
  const auto time = options.clock ? options.clock() : std::chrono::steady_clock::now();
  return std::chrono::nanoseconds(time.time_since_epoch()).count();
}

[[gnu::noinline]] Worker& PoolCore::worker(ThreadIdentity thread) {
  if (Worker* known = workers_.find(thread.index)) return *known;
  return workers_.add(thread.index, [this] {
    auto worker = std::make_unique<Worker>(
        options.capture_stacks ? HoldTable::Traces::kOneEach : HoldTable::Traces::kNone, clock,
        options.exact_recency ? Pace::Mode::kAlwaysCalm : Pace::Mode::kAdaptive);
    roll.add(*worker);
    return worker;
  });
}

CacheCore::CacheCore(PoolCore& its_pool, CacheCore* parent_cache, const CacheOptions& options,
                     ValueType value_type, CacheKind its_kind)
    : Account(parent_cache, options, limits_for(its_pool, options, its_kind), its_pool.commons),
      shortcut_(shortcut_for(its_pool)),
      oldest_stamp_(its_pool.clock.now()),
      pool(its_pool),
      type(has_sizes(pool, its_kind) ? with_room_for_size(value_type) : value_type),
      kind(its_kind),
      is_adaptive(options.policy == Policy::kAdaptive),
      counts_bytes(pool.options.max_bytes.has_value()),
      charge_overhead(options.charge_overhead || counts_bytes),
      charges_detached(kind == CacheKind::kBlocks || (counts_bytes && kind != CacheKind::kMap)),
      evicts_held(kind == CacheKind::kMap),
      keeps_sizes(has_sizes(pool, kind)),
      access_updates_timestamp(options.access_updates_timestamp),
      index(pool.reclaimer, counts_bytes ? Table::Source::kMalloc : Table::Source::kFastest),
      flights(parent_cache != nullptr ? &parent_cache->flights : nullptr) {}

std::string CacheCore::path() const {
  std::vector<const std::string*> names;
  for (const CacheCore* cache = this; cache->parent() != nullptr; cache = cache->parent()) {
    names.push_back(&cache->identity.name());
  }
  return absl::StrJoin(names.rbegin(), names.rend(), "/", absl::DereferenceFormatter());
}

Counters CacheCore::own_counters() const {
  Counters sum = counters;
  flights.add_counts_to(sum);
  seats_.for_each([&sum](const Seat& seat) {
    sum.hits += seat.hits.get();
    sum.misses += seat.misses.get();
  });
  return sum;
}

bool CacheCore::is_suspended() const {
  const CacheCore* level = this;
  while (level != nullptr && level->suspensions_ == 0) level = level->parent();
  return level != nullptr;
}

[[gnu::noinline]] Seat& CacheCore::enrol(uint32_t thread_index) {
  Worker& worker = pool.worker({.index = thread_index});
  return seats_.add(thread_index, [&worker] { return std::make_unique<Seat>(worker); });
}

}  // namespace magazine::internal
