#include <algorithm>
#include <array>
#include <map>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "magazine/prometheus.h"
#include "ports/extension.h"
#include "ports/tier.h"
#include "profiler/outlook.h"
#include "prometheus/event_totals.h"
#include "text/printable.h"

namespace magazine {
namespace {

using internal::Events;
using internal::TierFigures;
using prometheus::MetricFamily;
using prometheus::MetricType;

struct Counter {
  const char* name;
  internal::Event event;
  const char* help;
};

constexpr Counter kCounters[] = {
    {"hits_total", internal::kHits, "Lookups that found their key."},
    {"misses_total", internal::kMisses, "Lookups that did not find their key."},
    {"inserts_total", internal::kInserts, "Entries added."},
    {"loads_total", internal::kLoads, "Keys that a loader was run for, in any way."},
    {"load_failures_total", internal::kLoadFailures, "Loads that failed or threw."},
    {"loads_discarded_total", internal::kLoadsDiscarded,
     "Loads that succeeded and were not cached, because a write or invalidation came first."},
    {"refreshes_total", internal::kRefreshes, "Loads that refreshed a cached entry, or tried to."},
    {"callback_errors_total", internal::kCallbackErrors,
     "Callbacks that threw, and closes of resources that failed."},
    {"charges_refused_total", internal::kChargesRefused, "Charges that were refused or timed out."},
};

// In the order of Cause.
constexpr std::array<const char*, internal::Counters::kCauses> kCauseLabels = {
    "evicted", "expired", "removed", "replaced", "closed"};

enum class Extent : uint8_t { kOwn, kSubtree, kLimit };

struct Gauge {
  const char* name;
  uint64_t Stats::* field;
  Extent extent;
  const char* help;
};

constexpr Gauge kGauges[] = {
    {"entries", &Stats::count, Extent::kOwn, "Entries in the cache itself."},
    {"heft", &Stats::heft, Extent::kOwn, "Heft of the entries and charges in the cache itself."},
    {"held_entries", &Stats::held_count, Extent::kOwn, "Cached entries that someone holds."},
    {"held_heft", &Stats::held_heft, Extent::kOwn, "Heft of cached entries that someone holds."},
    {"detached_entries", &Stats::detached_count, Extent::kOwn,
     "Entries that have left the cache but are still held."},
    {"detached_heft", &Stats::detached_heft, Extent::kOwn,
     "Heft of entries that have left the cache but are still held."},
    {"charges_waiting", &Stats::charges_waiting, Extent::kOwn,
     "Charges that are waiting for room."},
    {"subtree_entries", &Stats::count, Extent::kSubtree,
     "Entries in the cache and its descendants. Do not sum."},
    {"subtree_heft", &Stats::heft, Extent::kSubtree,
     "Heft of the cache and its descendants. Do not sum."},
    {"subtree_max_entries", &Stats::max_count, Extent::kLimit,
     "Limit on the entries of the cache and its descendants, if any. Do not sum."},
    {"subtree_max_heft", &Stats::max_heft, Extent::kLimit,
     "Limit on the heft of the cache and its descendants, if any. Do not sum."},
    {"subtree_reserved_heft", &Stats::reserved_heft, Extent::kSubtree,
     "Heft of the cache and its descendants that is safe from outside pressure. Do not sum."},
};

using CachesByLabel = std::map<std::string, std::vector<const Stats*>>;

CachesByLabel group_by_label(const Stats& root) {
  CachesByLabel groups;
  for (std::vector<const Stats*> pending = {&root}; !pending.empty();) {
    const Stats* stats = pending.back();
    pending.pop_back();
    groups[internal::label_for(stats->path)].push_back(stats);
    for (const Stats& child : stats->children) pending.push_back(&child);
  }
  return groups;
}

// Saturates at kNoLimit, so one cache without a limit leaves its path without one.
uint64_t measure(const Gauge& gauge, const std::vector<const Stats*>& namesakes) {
  const bool any_open = !std::ranges::all_of(namesakes, &Stats::closed);
  uint64_t sum = 0;
  for (const Stats* stats : namesakes) {
    if (gauge.extent == Extent::kLimit && stats->closed && any_open) continue;
    uint64_t value = stats->*gauge.field;
    if (gauge.extent == Extent::kOwn) {
      for (const Stats& child : stats->children) value -= std::min(value, child.*gauge.field);
    }
    sum += std::min(value, kNoLimit - sum);
  }
  return sum;
}

prometheus::ClientMetric& add_series(MetricFamily& family, const std::string& cache,
                                     uint64_t value) {
  prometheus::ClientMetric& series = family.metric.emplace_back();
  series.label.push_back({"cache", cache});
  (family.type == MetricType::Counter ? series.counter.value : series.gauge.value) =
      static_cast<double>(value);
  return series;
}

void add_counters(const std::map<std::string, Events>& totals, std::vector<MetricFamily>& out) {
  for (const Counter& counter : kCounters) {
    out.push_back({counter.name, counter.help, MetricType::Counter, {}});
    for (const auto& [cache, events] : totals) add_series(out.back(), cache, events[counter.event]);
  }
  out.push_back({"load_seconds_total", "Time spent in loads.", MetricType::Counter, {}});
  for (const auto& [cache, events] : totals) {
    add_series(out.back(), cache, events[internal::kLoadNanoseconds]).counter.value /= 1e9;
  }
  out.push_back({"removals_total", "Entries that left, by cause.", MetricType::Counter, {}});
  for (const auto& [cache, events] : totals) {
    for (size_t cause = 0; cause < kCauseLabels.size(); ++cause) {
      add_series(out.back(), cache, events[internal::kFirstDeparture + cause])
          .label.push_back({"cause", kCauseLabels[cause]});
    }
  }
}

void add_gauges(const Stats& root, std::vector<MetricFamily>& out) {
  const CachesByLabel groups = group_by_label(root);
  for (const Gauge& gauge : kGauges) {
    MetricFamily family{gauge.name, gauge.help, MetricType::Gauge, {}};
    for (const auto& [cache, namesakes] : groups) {
      const uint64_t value = measure(gauge, namesakes);
      if (gauge.extent != Extent::kLimit || value != kNoLimit) add_series(family, cache, value);
    }
    if (!family.metric.empty()) out.push_back(std::move(family));
  }
}

void add_memory(const Stats& root, std::vector<MetricFamily>& out) {
  const auto add = [&](const char* name, const char* help, uint64_t value) {
    if (value == kNoLimit) return;
    out.push_back({name, help, MetricType::Gauge, {}});
    add_series(out.back(), internal::label_for(root.path), value);
  };
  if (root.own_pages != 0) {
    add("own_pages_bytes", "Resident in the pool's own pages, for Bytes.", root.own_pages);
  }
  if (!root.memory) return;
  add("memory_usage_bytes", "What counts against the limit on the process.", root.memory->usage);
  add("memory_limit_bytes", "The tightest limit on the process, if any.", root.memory->limit);
  add("working_limit_bytes", "What the pool evicts down to for now.", root.memory->working_limit);
  add("malloc_waste_bytes", "What malloc keeps resident beyond what it has given out.",
      root.memory->malloc_waste);
}

// For the scope, and for each cache in it that has a limit. Of namesakes, the newest is the one
// that may be open.
void add_outlooks(internal::CacheCore& scope, std::vector<MetricFamily>& out) {
  using internal::profiler::Outlook;
  const std::optional<Profile> top = internal::profiler::profile_if_sampled(scope);
  if (!top) return;
  std::map<std::string, const Profile*> by_label;
  for (const auto& [profile, depth] : internal::profiler::flatten(*top)) {
    const Outlook outlook(*profile);
    if (outlook.has_lookups() && (depth == 0 || outlook.has_limit())) {
      by_label[internal::label_for(profile->path)] = profile;
    }
  }
  const auto add = [&](const char* name, const char* help, double factor) {
    if (by_label.empty()) return;
    out.push_back({name, help, MetricType::Gauge, {}});
    for (const auto& [cache, profile] : by_label) {
      add_series(out.back(), cache, 0).gauge.value = Outlook(*profile).hit_ratio_at(factor);
    }
  };
  add("subtree_hit_ratio_at_half", "What LRU would hit with half the limit. Do not sum.", 0.5);
  add("subtree_hit_ratio_at_double", "What LRU would hit with double the limit. Do not sum.", 2);
}

struct DiskMetric {
  const char* name;
  MetricType type;
  uint64_t TierFigures::* field;
  const char* help;
};

constexpr DiskMetric kDiskMetrics[] = {
    {"disk_entries", MetricType::Gauge, &TierFigures::count, "Entries in the Disk's files."},
    {"disk_bytes", MetricType::Gauge, &TierFigures::bytes, "The size of the Disk's files."},
    {"disk_max_bytes", MetricType::Gauge, &TierFigures::max_bytes, "The limit on their size."},
    {"disk_hits_total", MetricType::Counter, &TierFigures::hits, "Loads that the Disk answered."},
    {"disk_misses_total", MetricType::Counter, &TierFigures::misses, "Loads that it could not."},
    {"disk_writes_total", MetricType::Counter, &TierFigures::writes, "Entries written."},
    {"disk_dropped_total", MetricType::Counter, &TierFigures::dropped,
     "Entries that were not written, for a full queue or an error."},
    {"disk_errors_total", MetricType::Counter, &TierFigures::errors,
     "Failed reads and writes, damage, and failures of encode and decode."},
};

// For each Disk that a cache in the scope is attached to.
void add_disks(internal::CacheCore& scope, std::vector<MetricFamily>& out) {
  std::map<std::string, TierFigures> by_folder;
  internal::for_each_tier(scope, [&](internal::Tier& tier) {
    const std::string folder = internal::printable(tier.folder());
    if (by_folder.contains(folder)) return;
    if (const std::optional<TierFigures> figures = tier.figures()) by_folder[folder] = *figures;
  });
  if (by_folder.empty()) return;
  for (const DiskMetric& metric : kDiskMetrics) {
    out.push_back({metric.name, metric.help, metric.type, {}});
    for (const auto& [folder, figures] : by_folder) {
      add_series(out.back(), folder, figures.*metric.field).label.front().name = "folder";
    }
  }
}

std::string checked_prefix(std::string_view prefix) {
  const auto is_word = [](unsigned char c) { return absl::ascii_isalnum(c) || c == '_'; };
  if (prefix.empty() || absl::ascii_isdigit(static_cast<unsigned char>(prefix.front())) ||
      !std::ranges::all_of(prefix, is_word)) {
    throw std::invalid_argument(
        absl::StrCat("magazine: the metric prefix \"", internal::abbreviated(prefix),
                     "\" must be letters, digits and underscores, with no digit first"));
  }
  return std::string(prefix);
}

}  // namespace

struct PrometheusCollector::State {
  State(internal::CacheCore& core, std::string_view name)
      : prefix(checked_prefix(name)), scope(core), keep(core) {}

  const std::string prefix;
  internal::CacheCore& scope;
  const internal::KeepAlive keep;
  std::mutex mutex;
  internal::EventTotals totals;  // Under `mutex`.
};

PrometheusCollector::PrometheusCollector(const Scope& scope, std::string_view prefix)
    : state_(std::make_unique<State>(internal::Access::core(scope), prefix)) {}

PrometheusCollector::~PrometheusCollector() = default;

std::vector<MetricFamily> PrometheusCollector::Collect() const {
  std::vector<MetricFamily> families;
  {
    const std::lock_guard lock(state_->mutex);
    add_counters(state_->totals.update(state_->scope), families);
  }
  const Stats stats = internal::collect_stats(state_->scope);
  add_gauges(stats, families);
  add_memory(stats, families);
  add_outlooks(state_->scope, families);
  add_disks(state_->scope, families);
  for (MetricFamily& family : families)
    family.name = absl::StrCat(state_->prefix, "_", family.name);
  return families;
}

}  // namespace magazine
