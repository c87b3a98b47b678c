#include "profiler/analysis.h"

#include <algorithm>
#include <chrono>
#include <functional>
#include <optional>
#include <span>
#include <tuple>
#include <unordered_map>
#include <utility>
#include <vector>

#include "profiler/findings.h"

namespace magazine::internal::profiler {
namespace {

constexpr size_t kHottest = 20;

// Few, so that the age follows a change, but enough that one odd victim does not set it.
constexpr size_t kLatestVictims = 9;

// More is seen only in a pool that is nearly empty, or for a moment, and says nothing of a full
// one.
constexpr double kMostPageOverhead = 0.25;

// Those of one scope, in order.
using Samples = std::vector<const Sample*>;

class Analysis {
 public:
  Analysis(Sampler& sampler, CacheCore& scope)
      : sampler_(sampler),
        rows_(read_rows(scope)),
        // The user's clock may have gone with the caches.
        window_(sampler.read_window(
            std::ranges::all_of(rows_, [](const CacheRow& row) { return row.stats.closed; })
                ? sampler.last_time()
                : sampler.observation().time())),
        is_whole_pool_(&scope == &sampler.observation().root()) {
    for (size_t row = 0; row < rows_.size(); ++row) {
      row_numbers_[static_cast<CacheId>(rows_[row].serial)] = row;
    }
  }

  // Children come after their parents, so going backwards finishes each before it is needed.
  Profile run(Audit audit) {
    const auto pool = std::make_shared<const PoolFindings>(
        PoolFindings{std::chrono::nanoseconds(window_.until - window_.since), window_.is_whole,
                     sampler_.observation().counts_bytes(), std::move(audit)});
    std::vector<Samples> samples = sort_into_rows();
    std::vector<Profile> profiles(rows_.size());
    for (size_t row = rows_.size() - 1;; --row) {
      Samples own = std::move(samples[row]);
      std::ranges::sort(own);  // The window has them in order.
      fill(profiles[row], row, own, pool);
      if (row == 0) return std::move(profiles[0]);
      const size_t parent = parent_of(row);
      rows_[parent].counters += rows_[row].counters;
      samples[parent].insert(samples[parent].end(), own.begin(), own.end());
      profiles[parent].children.push_back(std::move(profiles[row]));
    }
  }

 private:
  std::optional<size_t> row_of(CacheId cache) const {
    const auto found = row_numbers_.find(cache);
    return found != row_numbers_.end() ? std::optional(found->second) : std::nullopt;
  }

  size_t parent_of(size_t row) const { return *row_of(static_cast<CacheId>(rows_[row].parent)); }

  // As in Stats, a cache that is gone leaves its past to its parent. What it had evicted would have
  // gone with it, and takes no room.
  std::vector<Samples> sort_into_rows() {
    std::vector<Samples> samples(rows_.size());
    for (Sample& sample : window_.samples) {
      std::optional<size_t> row = row_of(sample.start.cache);
      if (sample.is_open() && (!row || rows_[*row].stats.closed)) {
        sample.end.outcome = Outcome::kNoReuse;
      }
      if (!row) row = row_of(sample.start.parent);
      if (row || is_whole_pool_) samples[row.value_or(0)].push_back(&sample);
    }
    return samples;
  }

  // The overhead of a pool's own pages counts against its limit alone, and grows with its entries.
  Ruler heft_ruler(size_t row) const {
    const double overhead = row == 0 && is_whole_pool_ ? sampler_.observation().page_overhead() : 0;
    uint64_t tightest = rows_[0].stats.max_heft;
    for (; row != 0; row = parent_of(row)) tightest = std::min(tightest, rows_[row].stats.max_heft);
    return {Measure::kHeft, static_cast<float>(tightest),
            static_cast<float>(1 + std::min(overhead, kMostPageOverhead))};
  }

  void fill(Profile& profile, size_t row, const Samples& samples,
            const std::shared_ptr<const PoolFindings>& pool) {
    const Stats& stats = rows_[row].stats;
    Lookups lookups;
    for (const Sample* sample : samples) {
      if (!is_lookup_in_window(*sample)) continue;
      (sample->kind == Touch::kHit ? lookups.hits : lookups.misses) += sample->weight;
    }
    const Counters& counted = rows_[row].counters;
    const Lookups all_time{static_cast<double>(counted.hits), static_cast<double>(counted.misses)};
    const auto ever = all_time.all() > 0 ? std::optional(all_time.hit_ratio()) : std::nullopt;
    const auto sizing = [&](const Ruler& ruler, uint64_t used, uint64_t limit) {
      const double size = ruler.scale * static_cast<double>(used);
      return Sizing{used, limit,
                    Curve(measure_reuses(samples, window_.since, ruler), lookups, size)};
    };
    Findings::attach({pool, stats.name, stats.closed, ever, lookups,
                      sizing(heft_ruler(row), stats.heft,
                             stats.memory ? stats.memory->working_limit : stats.max_heft),
                      sizing({Measure::kCount}, stats.count, stats.max_count)},
                     profile);
    profile.path = stats.path;
    profile.hottest = hottest_of(samples, lookups.all());
    profile.eviction_age = eviction_age_of(samples);
    std::ranges::reverse(profile.children);
  }

  bool is_lookup_in_window(const Sample& sample) const {
    return sample.kind != Touch::kWrite && sample.start.time >= window_.since;
  }

  std::vector<HotKey> hottest_of(Samples samples, double lookups) const {
    struct Total {
      double weight;
      const Sample* first;
    };
    std::erase_if(samples, [this](const Sample* sample) {
      return !is_lookup_in_window(*sample) || !row_of(sample->start.cache);
    });
    const auto key_of = [](const Sample* sample) {
      return std::pair(sample->start.cache, sample->start.key);
    };
    std::ranges::sort(samples, {},
                      [&](const Sample* each) { return std::pair(key_of(each), each); });
    std::vector<Total> totals;
    for (const Sample* sample : samples) {
      if (totals.empty() || key_of(totals.back().first) != key_of(sample)) {
        totals.push_back({0, sample});
      }
      totals.back().weight += sample->weight;
    }
    // One sample among many lookups had to fall on some key.
    std::erase_if(totals, [](const Total& total) {
      return total.weight > 1 && total.weight == total.first->weight;
    });
    std::ranges::sort(totals, [](const Total& a, const Total& b) {
      return std::tie(b.weight, a.first) < std::tie(a.weight, b.first);
    });

    std::vector<HotKey> hottest;
    for (const auto& [weight, first] : totals) {
      if (hottest.size() == kHottest) break;
      const Start& start = first->start;
      if (std::optional<std::string> text = sampler_.names().text_of(start.key, start.cache)) {
        hottest.push_back(
            {*std::move(text), rows_[*row_of(start.cache)].stats.path, weight / lookups});
      }
    }
    return hottest;
  }

  std::optional<std::chrono::nanoseconds> eviction_age_of(Samples samples) const {
    // Where the clock has stood still, the later start is the later victim.
    const auto when = [this](const Sample* sample) {
      return std::pair(to_seconds(sample->start.time - window_.since) + sample->evicted_after,
                       sample);
    };
    std::erase_if(samples, [&](const Sample* sample) {
      return sample->evicted_after == Sample::kNotEvicted || when(sample).first < 0;
    });
    if (samples.empty()) return std::nullopt;
    std::ranges::sort(samples, std::greater(), when);
    samples.resize(std::min(samples.size(), kLatestVictims));
    std::ranges::sort(samples, {}, &Sample::evicted_after);
    return Duration(std::chrono::duration<double>(samples[samples.size() / 2]->evicted_after))
        .nanoseconds();
  }

  Sampler& sampler_;
  std::vector<CacheRow> rows_;
  Window window_;
  const bool is_whole_pool_;
  std::unordered_map<CacheId, size_t> row_numbers_;
};

}  // namespace

Profile analyse(Sampler& sampler, CacheCore& scope, Audit audit) {
  return Analysis(sampler, scope).run(std::move(audit));
}

}  // namespace magazine::internal::profiler
