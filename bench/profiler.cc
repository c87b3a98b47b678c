// How close a Profiler's curve is to real LRU pools, and what it costs a request.

#include "magazine/profiler.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <memory>
#include <optional>
#include <vector>

#include "absl/strings/str_format.h"
#include "contenders.h"
#include "median.h"
#include "sections.h"

namespace magazine::bench {
namespace {

using namespace std::chrono_literals;

constexpr size_t kProfiledRequests = 2'000'000;

// One cache's part of a pool's traffic.
struct Stream {
  const char* title;
  Ids ids;
  size_t every;     // It has one request for each so many of the first stream's.
  uint64_t around;  // The limit, in entries, around which its curve is checked.
  uint64_t (*heft_of)(uint32_t id) = unequal_heft;
};

// Pareto's law with an index of 1.1, up to 8 MiB. One entry in a thousand has 28% of the heft.
uint64_t heavy_tailed_heft(uint32_t id) {
  const double share = 1 - (static_cast<double>(id * 0x9e3779b1) * 0x1p-32);
  return std::min<uint64_t>(8 << 20, static_cast<uint64_t>(600 / std::pow(share, 1 / 1.1)));
}

double real_hit_ratio(const Stream& stream, const PoolOptions& limit) {
  Cache<uint64_t> cache = Pool(limit).cache<uint64_t>();
  for (const uint32_t id : stream.ids.first(kProfiledRequests / stream.every)) {
    get_or_create(cache, id, id, stream.heft_of(id));
  }
  return cache.stats().hit_ratio();
}

void print_errors(const Stream& stream, const Profile& profile) {
  absl::PrintF("| %s ", stream.title);
  for (const bool is_by_heft : {false, true}) {
    double sum = 0;
    double worst = 0;
    for (uint64_t count = stream.around / 4; count <= 4 * stream.around; count *= 2) {
      const uint64_t heft = count * kMeanHeft;
      const double error =
          is_by_heft
              ? profile.hit_ratio_at(heft) - real_hit_ratio(stream, {.max_heft = heft})
              : profile.hit_ratio_at_count(count) - real_hit_ratio(stream, {.max_count = count});
      sum += std::abs(error);
      worst = std::max(worst, std::abs(error));
    }
    absl::PrintF("| %.2f | %.2f ", 100 * sum / 5, 100 * worst);
  }
  absl::PrintF("|\n");
}

void report_errors() {
  const std::vector<Stream> streams = {
      {"Zipf, 1M keys, around 40,000 entries", zipf_ids(1'000'000), 1, 40'000},
      {"Zipf, 100k keys, a tenth as often, around 4,000", zipf_ids(100'000), 10, 4'000},
      {"Zipf, 1,000 keys, a hundredth, around 100", zipf_ids(1'000), 100, 100},
      {"Zipf, 100k keys with Pareto's hefts, half, around 10,000", zipf_ids(100'000), 2, 10'000,
       heavy_tailed_heft}};
  Pool pool({.max_count = 54'100});
  std::vector<Cache<uint64_t>> caches;
  while (caches.size() < streams.size()) caches.push_back(pool.cache<uint64_t>());
  const Profiler profiler(pool);
  for (size_t request = 0; request < kProfiledRequests; ++request) {
    for (size_t i = 0; i < streams.size(); ++i) {
      if (request % streams[i].every != 0) continue;
      const uint32_t id = streams[i].ids[request / streams[i].every];
      get_or_create(caches[i], id, id, streams[i].heft_of(id));
    }
  }
  const Profile profile = profiler.profile();
  absl::PrintF(
      "\n| Points of error from a quarter to four times, four caches in one pool | By count, mean "
      "| Worst | By heft, mean | Worst |\n|---|--:|--:|--:|--:|\n");
  for (size_t i = 0; i < streams.size(); ++i) print_errors(streams[i], profile.children[i]);
}

// One pool has a profiler and then none, by turns, so that where its entries lie favours neither.
template <class Prepare>
void print_cost(const char* title, uint64_t room, Prepare prepare) {
  constexpr int kRounds = 7;
  constexpr auto kTurn = 30ms;
  constexpr auto kSettling = 500ms;
  Pool pool({.max_count = room});
  const auto cache = std::make_shared<Cache<uint64_t>>(pool.cache<uint64_t>());
  Driver driver = prepare(
      serve_with([cache](uint32_t id) { return get_or_create(*cache, BenchKey(id).bytes(), id); }));
  for (const int threads : {1, 2}) {
    const auto speed = [&](auto time) { return driver.run_for(time, threads).per_second(); };
    std::vector<double> at_first;
    std::vector<double> later;
    for (int round = 0; round < kRounds; ++round) {
      const double before = speed(kTurn);
      std::optional<Profiler> profiler(std::in_place, pool);
      at_first.push_back(before / speed(kSettling));
      const double settled = speed(kTurn);
      profiler.reset();
      later.push_back(speed(kTurn) / settled);
    }
    absl::PrintF("| %s | %d | %.3f | %.3f |\n", title, threads, median(at_first), median(later));
  }
}

void report_costs() {
  absl::PrintF(
      "\n| Time with a profiler, over that without | Threads | In its first 0.5 s | After that |\n"
      "|---|--:|--:|--:|\n");
  const auto hits_among = [](uint32_t keys) {
    return [keys](const Serve& serve) { return on_zipf_hits(serve, keys); };
  };
  print_cost("Zipf hits, 1,000 entries", kNoLimit, hits_among(1'000));
  print_cost("Zipf hits, 100k entries", kNoLimit, hits_among(100'000));
  print_cost("Zipf, 1M keys, room for 100k", 100'000,
             [](const Serve& serve) { return on_zipf_misses(serve, 1'000'000, 100'000); });
}

}  // namespace

void report_profiler() {
  report_errors();
  report_costs();
}

}  // namespace magazine::bench
