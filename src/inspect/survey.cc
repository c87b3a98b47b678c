#include "inspect/survey.h"

#include <algorithm>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "base/allocator.h"
#include "engine/locked.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {

namespace {

CacheRow read_row(const CacheCore& cache) MAGAZINE_LOCKED {
  CacheRow row;
  row.serial = cache.identity.serial();
  row.parent = cache.parent() != nullptr ? cache.parent()->identity.serial() : 0;
  row.counters = cache.own_counters();
  row.stats.name = cache.identity.name();
  row.stats.closed = cache.is_closed();
  row.stats.count = cache.total().count;
  row.stats.heft = cache.total().heft;
  row.stats.max_count = cache.limit().count;
  row.stats.max_heft = cache.limit().heft;
  row.stats.reserved_heft = cache.reserved_heft();
  if (OwnPages* pages = cache.pool.reclaimer.pages();
      pages != nullptr && cache.parent() == nullptr) {
    row.stats.own_pages = pages->resident_bytes();
  }
  if (cache.parent() == nullptr && cache.pool.memory_status != nullptr) {
    row.stats.memory = *cache.pool.memory_status;
    // Either limit may have moved since the monitor's last look.
    row.stats.memory->working_limit = cache.chosen_limits().working().heft;
  }
  return row;
}

// One whose cache has closed is as good as gone, and must not spoil the audit of close().
std::vector<Survey::Waiting> read_waiting(const CacheCore& scope, Reach reach) MAGAZINE_LOCKED {
  std::vector<Survey::Waiting> found;
  scope.charge_queue().for_each([&](const ChargeWaiter& waiter) {
    const CacheCore* cache = CacheCore::of(&waiter.cache);
    if (cache->is_closed() || !(reach == Reach::kOwn ? cache == &scope : cache->is_within(scope))) {
      return;
    }
    HoldSighting call;
    call.site = waiter.origin.site;
    call.thread = waiter.origin.thread;
    if (const Trace* trace = waiter.origin.trace) {
      call.time = trace->time;
      for (void* frame : trace->frames) {
        if (frame != nullptr) call.frames.push_back(frame);
      }
    }
    found.push_back({std::move(call), waiter.heft, cache});
  });
  return found;
}

}  // namespace

// Up to a batch of rows are of one moment. Beyond that, each is exact for its own.
Survey::Survey(CacheCore& scope, Reach reach, Totals totals) : pool_(scope.pool) {
  // First, so that none passes its counters to a parent that has been read.
  kept_.keep(scope, reach);
  std::vector<std::pair<const CacheCore*, CacheRow>> found;
  found.reserve(kept_.size());
  const auto read = [&](CacheCore& cache) MAGAZINE_LOCKED {
    if (&cache == &scope) waiting_ = read_waiting(scope, reach);
    if (cache.identity.has_bequeathed()) return;
    kept_.try_keep(cache);  // It may be new.
    found.emplace_back(&cache, read_row(cache));
  };
  for_each_cache(scope, reach, read, totals);
  found.front().second.parent = 0;
  if (auto& memory = found.front().second.stats.memory; memory && totals == Totals::kExact) {
    memory->malloc_waste = malloc_waste(found.front().second.stats.own_pages);
  }
  std::ranges::sort(found, {}, [](const auto& pair) { return pair.second.serial; });
  rows_.reserve(found.size());
  for (auto& [cache, row] : found) {
    if (rows_.empty()) {
      row.stats.path = scope.path();
    } else {
      const std::string& above = row_of(rows_, row.parent).stats.path;
      row.stats.path = above.empty() ? row.stats.name : absl::StrCat(above, "/", row.stats.name);
    }
    rows_by_address_.emplace_back(cache, rows_.size());
    rows_.push_back(std::move(row));
  }
  std::ranges::sort(rows_by_address_);
  std::erase_if(waiting_, [this](const Waiting& each) { return !row_number(each.cache); });
  for (Waiting& each : waiting_) {
    each.row = row_number(each.cache).value_or(0);
    ++rows_[each.row].stats.charges_waiting;
  }
}

std::optional<size_t> Survey::row_number(const CacheCore* cache) const {
  const auto row = std::ranges::lower_bound(rows_by_address_, std::pair(cache, size_t{0}));
  if (row == rows_by_address_.end() || row->first != cache) return std::nullopt;
  return row->second;
}

void Survey::for_each_hold(absl::FunctionRef<void(HoldSighting&, size_t)> visit) {
  internal::for_each_hold(pool_, [&](HoldSighting& hold) {
    if (const std::optional<size_t> row = row_number(&hold.node->cache())) visit(hold, *row);
  });
}

void for_each_hold(PoolCore& pool, absl::FunctionRef<void(HoldSighting&)> visit) {
  Lane& reader = pool.worker(pool.identify_thread());
  const absl::Cleanup done = [&reader] { reader.unprotect(); };
  pool.workers().for_each([&](Lane& lane) {
    lane.holds().for_each([&](const Hold& hold, const Trace* trace) {
      std::optional<HoldSighting> sighting = hold.read(reader, trace);
      if (!sighting) return;
      const absl::Cleanup read = [node = sighting->node] { tsan_release(node); };
      visit(*sighting);
    });
  });
}

CacheRow& row_of(std::vector<CacheRow>& rows, uint64_t serial) {
  return *std::ranges::lower_bound(rows, serial, {}, &CacheRow::serial);
}

std::vector<CacheRow> read_rows(CacheCore& scope) {
  return std::move(Survey(scope, Reach::kSubtree, Totals::kExact).rows());
}

}  // namespace magazine::internal
