#include "engine/core.h"

#include <chrono>
#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

#include "absl/strings/str_join.h"
#include "base/test_hooks.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {
namespace {

const Shortcut* shortcut_for(const PoolCore& pool) {
  const bool plain = !pool.options.exact_recency && !pool.options.capture_stacks;
  return plain && !tsan_needs_telling() ? pool.library : &pool.no_shortcut;
}

bool has_sizes(const PoolCore& pool, CacheKind kind) {
  return kind == CacheKind::kMap && pool.options.max_bytes.has_value();
}

// In a byte pool an LruMap's entry has a size beside its heft, which it keeps behind its value.
ValueType with_room_for_size(ValueType type) {
  type.size += sizeof(uint64_t);
  return type;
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

const Shortcut this_library{};

PoolCore::PoolCore(PoolOptions pool_options) : options(std::move(pool_options)) {
  // The first capture loads the unwinder. Later ones may come under a lock of the user's.
  if (options.capture_stacks) Trace().capture();
  observe_pools(+1);
}

PoolCore::~PoolCore() {
  delete flights_.load();
  delete tag_index_.load();
  observe_pools(-1);
}

int64_t PoolCore::now() const noexcept {
  const auto time = options.clock ? options.clock() : std::chrono::steady_clock::now();
  return std::chrono::nanoseconds(time.time_since_epoch()).count();
}

[[gnu::noinline]] Worker& PoolCore::worker(ThreadIdentity thread) {
  if (Worker* known = workers_.find(thread.index)) return *known;
  const std::lock_guard lock(enrolment_mutex_);
  return workers_.add(thread.index, [&] {
    auto worker = std::make_unique<Worker>(
        static_cast<uint32_t>(registry.size()),
        options.capture_stacks ? HoldTable::Traces::kOneEach : HoldTable::Traces::kNone, clock,
        options.exact_recency ? Stamper::Mode::kAlwaysAlone : Stamper::Mode::kAdaptive);
    registry.add(*worker);
    return worker;
  });
}

CacheCore::CacheCore(PoolCore& its_pool, CacheCore* parent_cache, const CacheOptions& options,
                     ValueType value_type, CacheKind its_kind)
    : Account(parent_cache, options, limits_for(its_pool, options, its_kind), its_pool.commons),
      shortcut_(shortcut_for(its_pool)),
      oldest_stamp_(its_pool.clock.now()),
      index(its_pool.reclaimer,
            its_pool.options.max_bytes ? Table::Source::kMalloc : Table::Source::kFastest),
      pool(its_pool),
      load_deadline(options.load_deadline.nanoseconds().count()),
      type(has_sizes(its_pool, its_kind) ? with_room_for_size(value_type) : value_type),
      kind(its_kind),
      counts_bytes(pool.options.max_bytes.has_value()),
      charge_overhead(options.charge_overhead || counts_bytes),
      charges_detached(kind == CacheKind::kBlocks || (counts_bytes && kind != CacheKind::kMap)),
      evicts_held(kind == CacheKind::kMap),
      keeps_sizes(has_sizes(pool, kind)),
      access_updates_timestamp(options.access_updates_timestamp) {
  if (type.is_bytes) pool.reclaimer.need_pages();
}

std::string CacheCore::path() const {
  std::vector<const std::string*> names;
  for (const CacheCore* cache = this; cache->parent() != nullptr; cache = cache->parent()) {
    names.push_back(&cache->identity.name());
  }
  return absl::StrJoin(names.rbegin(), names.rend(), "/", absl::DereferenceFormatter());
}

Counters CacheCore::own_counters() const {
  Counters sum = identity.inherited_counters();
  for (const Shard& shard : shards()) sum.add(shard.turnover);
  thread_counters_.for_each([&sum](const ThreadCounters& counters) {
    sum.hits += counters.hits.get();
    sum.misses += counters.misses.get();
    sum.loads += counters.loads.get();
    sum.load_nanoseconds += counters.load_nanoseconds;
  });
  sum.load_failures += load_failures;
  sum.loads_discarded += loads_discarded;
  sum.refreshes += refreshes;
  sum.callback_errors += callback_errors;
  sum.charges_refused += charges_refused;
  return sum;
}

// From the top down, without recursion.
[[gnu::noinline]] Shard& CacheCore::need_shard(uint32_t stripe) {
  while (shard(stripe) == nullptr) {
    CacheCore* top = this;
    while (top->parent() != nullptr && top->parent()->shard(stripe) == nullptr) top = top->parent();
    Shard& added = top->add_shard(stripe);
    if (!top->is_closed()) Lifetime::keep(added);
  }
  return *shard(stripe);
}

uint64_t CacheCore::own_count() const {
  uint64_t count = 0;
  for (const Shard& shard : shards()) count += shard.order.count();
  return count;
}

[[gnu::noinline]] void CacheCore::fit_index(Shard& own, Index::Shrinking shrinking) noexcept {
  const auto after = own.free_slots > 0 ? Index::After::kOneRemoval : Index::After::kInserts;
  const Index::Leeway leeway = index.fit(own_count(), after, shrinking);
  for (Shard& shard : shards()) {
    const uint64_t left_over = &shard == &own ? leeway.more % shard_count() : 0;
    shard.free_slots = static_cast<int64_t>((leeway.more / shard_count()) + left_over);
    shard.most_free_slots = shard.free_slots + static_cast<int64_t>(leeway.fewer / shard_count());
    if (leeway.is_resizing) --shard.most_free_slots;
  }
}

Epoch CacheCore::epoch() const {
  Epoch sum{is_closed() ? Epoch::kBegins : 0};
  for (const CacheCore* level = this; level != nullptr; level = level->parent()) {
    sum.bits += level->clears;
  }
  return sum;
}

[[gnu::noinline]] ThreadCounters& CacheCore::enrol(uint32_t thread_index) {
  Worker& worker = pool.worker({.index = thread_index});
  const std::lock_guard lock(pool.enrolment_mutex());
  return thread_counters_.add(thread_index,
                              [&worker] { return std::make_unique<ThreadCounters>(worker); });
}

}  // namespace magazine::internal
