#include "workload.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <latch>
#include <map>
#include <numeric>
#include <random>
#include <thread>

namespace magazine::bench {
namespace {

constexpr size_t kStreamLength = size_t{1} << 23;

// Long enough that sharing out blocks and reading the clock cost nothing.
constexpr size_t kBlock = 4096;

std::vector<uint32_t> draw_zipf(uint32_t keys) {
  std::mt19937_64 random(keys);
  std::vector<double> weights(keys);
  for (uint32_t rank = 0; rank < keys; ++rank) weights[rank] = std::pow(rank + 1.0, -0.99);
  std::discrete_distribution<uint32_t> draw_rank(weights.begin(), weights.end());
  std::vector<uint32_t> id_of_rank(keys);
  std::iota(id_of_rank.begin(), id_of_rank.end(), 0);
  std::ranges::shuffle(id_of_rank, random);

  std::vector<uint32_t> ids(kStreamLength);
  for (uint32_t& id : ids) id = id_of_rank[draw_rank(random)];
  return ids;
}

}  // namespace

Ids zipf_ids(uint32_t keys) {
  static std::map<uint32_t, std::vector<uint32_t>> streams;
  std::vector<uint32_t>& ids = streams[keys];
  if (ids.empty()) ids = draw_zipf(keys);
  return ids;
}

void fill(const Serve& serve, uint32_t keys) {
  std::array<uint32_t, kBlock> block{};
  for (uint32_t first = 0; first < keys; first += kBlock) {
    std::iota(block.begin(), block.end(), first);
    serve(Ids(block).first(std::min<size_t>(kBlock, keys - first)));
  }
}

Outcome Driver::run_for(std::chrono::nanoseconds time, int threads) {
  return run(time, SIZE_MAX, threads);
}

Outcome Driver::run_once_through(int threads) {
  return run(std::chrono::hours(1), ids_.size() / kBlock, threads);
}

Outcome Driver::run(std::chrono::nanoseconds time, size_t blocks, int threads) {
  using Clock = std::chrono::steady_clock;
  std::atomic<size_t> taken = 0;
  std::atomic<uint64_t> hits = 0;
  std::latch go(1);
  Clock::time_point start;
  std::vector<std::jthread> workers;
  workers.reserve(static_cast<size_t>(threads));
  for (int i = 0; i < threads; ++i) {
    workers.emplace_back([&] {
      go.wait();
      for (size_t block = 0; Clock::now() - start < time && (block = taken++) < blocks;) {
        hits += serve_(ids_.subspan((next_block_ + block) * kBlock % ids_.size(), kBlock));
      }
    });
  }
  start = Clock::now();
  go.count_down();
  workers.clear();
  const std::chrono::duration<double> elapsed = Clock::now() - start;
  const size_t served = std::min(taken.load(), blocks);
  next_block_ += served;
  return {served * kBlock, hits, elapsed.count()};
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

}  // namespace magazine::bench
