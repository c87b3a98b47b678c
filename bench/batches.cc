// What hold_many saves over single holds.

#include <algorithm>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "contenders.h"
#include "sections.h"

namespace magazine::bench {
namespace {

using SharedCache = std::shared_ptr<Cache<uint64_t>>;

bool read_if_hit(const Entry<uint64_t>& entry) {
  if (!entry) return false;
  benchmark::DoNotOptimize(uint64_t{*entry});
  return true;
}

Serve single_holds(const SharedCache& cache) {
  return serve_with(
      [cache](uint32_t id) { return read_if_hit(cache->hold(BenchKey(id).bytes())); });
}

// Laying out each batch's keys is part of its cost.
Serve batches_of(size_t size, const SharedCache& cache) {
  return [size, cache](Ids ids) {
    std::vector<BenchKey> keys(size, BenchKey(0));
    std::vector<std::string_view> views(size);
    std::ranges::transform(keys, views.begin(), &BenchKey::bytes);
    uint64_t hits = 0;
    for (size_t done = 0; done < ids.size(); done += size) {
      const size_t count = std::min(size, ids.size() - done);
      for (size_t i = 0; i < count; ++i) keys[i] = BenchKey(ids[done + i]);
      cache->hold_many(std::span(views).first(count),
                       [&](size_t /*index*/, const Entry<uint64_t>& entry) {
                         hits += read_if_hit(entry) ? 1U : 0U;
                       });
    }
    return hits;
  };
}

// All cases use one cache, so that where its entries lie in memory favours none.
void add_batch_race(const std::string& title, uint32_t entries) {
  const auto cache = std::make_shared<Cache<uint64_t>>(Pool().cache<uint64_t>());
  const auto hits_by = [=](const Serve& serve) {
    return [=] {
      for (uint64_t id = cache->count(); id < entries; ++id) cache->put(BenchKey(id).bytes(), id);
      return Driver(zipf_ids(entries), serve);
    };
  };
  add_race(title, {1, 2}, Race::Ratio::kCostOverFirst,
           {{"single holds", hits_by(single_holds(cache))},
            {"`hold_many` of 32", hits_by(batches_of(32, cache))},
            {"`hold_many` of 256", hits_by(batches_of(256, cache))}});
}

}  // namespace

void add_batch_races() {
  add_batch_race("Batches of Zipf hits, 100k entries", 100'000);
  add_batch_race("Batches of Zipf hits, 1M entries", 1'000'000);
}

}  // namespace magazine::bench
