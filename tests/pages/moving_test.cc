// Entries that move, and the pages that this gives back.

#include <gtest/gtest.h>

#include <chrono>
#include <cmath>
#include <map>
#include <random>
#include <thread>
#include <vector>

#include "pages/sparse_pool.h"
#include "support/point_watcher.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

constexpr int kMovedKeys = 4000;
constexpr int kStep = SparsePool::kKeptOneIn;

// All that can be seen of the entries that thin_out() keeps, in their order.
std::vector<std::string> describe_kept(const Cache<Bytes>& cache) {
  std::vector<std::string> lines;
  cache.every([&](const EntryView& view) {
    if (std::stoi(view.key().str()) % kStep != 0) return true;
    const Entry<Bytes> entry = cache.peek(view.key());
    lines.push_back(std::string(entry->view()) + ' ' + std::to_string(entry.heft()) + ' ' +
                    std::to_string(entry.expires_in().value_or(0s).count()));
    for (const Key& tag : entry.tags()) lines.back() += tag.str();
    return true;
  });
  return lines;
}

TEST(Moving, ShowsInNothingButThePages) {
  for (const CacheOptions& options :
       {CacheOptions{}, CacheOptions{.policy = Policy::kAdaptive}, CacheOptions{.max_age = 1h},
        CacheOptions{.max_idle = 1h, .refresh_after = 1min, .jitter = 0.5}}) {
    SparsePool sparse(options, kMovedKeys);
    Cache<Bytes>& cache = sparse.cache;
    uint64_t removals = 0;
    cache.on_remove([&](const Key& /*key*/, Bytes& /*value*/, Cause /*cause*/) { ++removals; });
    for (int key = 0; key < kMovedKeys; ++key) {
      Item<std::string> item{text_for(key, SparsePool::kSize)};
      if (key % 3 == 0) item.tags = {Key("third")};
      if (key % 5 == 0) item.max_age = 10min;
      const Entry<Bytes> entry = cache.put(key, item);
      if (key % 7 == 0) entry.set_max_age(20min);
      sparse.clock.advance(1ms);
    }
    for (int key = kMovedKeys / 2; key >= 0; key -= 2 * kStep) cache.hold(key);
    const std::vector<std::string> before = describe_kept(cache);
    const uint64_t full = sparse.pool.stats().own_pages;

    EXPECT_GT(count_passes("move.claimed", [&] { sparse.thin_out(); }), kMovedKeys / kStep / 2);
    EXPECT_EQ(describe_kept(cache), before);
    EXPECT_STREQ(broken_invariant(sparse.pool), nullptr);
    const Stats stats = sparse.pool.stats();
    EXPECT_LT(stats.own_pages, full / 4);
    EXPECT_EQ(stats.inserts, kMovedKeys);
    EXPECT_EQ(stats.replacements, 0);
    EXPECT_EQ(removals, stats.removals);
    EXPECT_EQ(sparse.pool.invalidate("third"), 167);
    sparse.clock.advance(2h);
    sparse.pool.reap_stale();
    EXPECT_TRUE(sparse.pool.every(
        [&](const EntryView& view) { return !cache.peek(view.key()).expires_in(); }));
    cache.on_remove(nullptr);
  }
}

TEST(Moving, LeavesHeldEntriesWhereTheyAre) {
  SparsePool sparse({}, kMovedKeys);
  sparse.fill();
  std::map<const char*, Entry<Bytes>> held;
  for (int key = 0; key < kMovedKeys; key += 50 * kStep) {
    // Enough hits that some of the holds are uncounted.
    for (int hit = 0; hit < 4; ++hit) sparse.cache.hold(key);
    Entry<Bytes> entry = sparse.cache.hold(key);
    const char* address = entry->data();
    held[address] = std::move(entry);
  }
  EXPECT_GT(count_passes("move.claimed", [&] { sparse.thin_out(); }), 0);
  for (const auto& [address, entry] : held) {
    EXPECT_EQ(sparse.cache.peek(entry.key())->data(), address);
    EXPECT_EQ(entry->view(), text_for(std::stoi(entry.key().str()), SparsePool::kSize));
  }
}

TEST(Moving, GoesOnInOtherCachesWhileAWalkIsAlive) {
  SparsePool sparse({}, kMovedKeys);
  Cache<int> walked = sparse.pool.cache<int>();
  walked.put(1, 1);
  const Evictable walk = walked.evictable();
  sparse.fill();
  const uint64_t full = sparse.pool.stats().own_pages;
  sparse.thin_out();
  EXPECT_LT(sparse.pool.stats().own_pages, full / 2);
}

TEST(Moving, HoldsTheLockForOnlyASmallBatch) {
  SparsePool sparse({}, 3 * kMovedKeys);
  sparse.fill();
  uint64_t batch = 0;
  uint64_t longest = 0;
  const PointWatcher watcher([&](std::string_view point) {
    if (point == "unlock") batch = 0;
    if (point == "move.claimed") longest = std::max(longest, ++batch);
  });
  sparse.cache.erase_if([](const EntryView& view) { return std::stoi(view.key().str()) % 2 != 0; });
  EXPECT_GT(longest, 0);
  EXPECT_LE(longest, 128);
}

// The hot keys are small, and are written first, among others.
TEST(OwnPages, StayWithinTheLimitAndFullWhileSizesShift) {
  constexpr uint64_t kLimit = 16 << 20;
  constexpr int kHotKeys = 1500;
  Cache<Bytes> cache({.max_bytes = kLimit});
  std::mt19937_64 bits(seed());
  int key = 0;
  for (const double least : {200.0, 20'000.0, 2'000.0, 200.0}) {
    for (uint64_t written = 0, next_look = 0; written < 2 * kLimit; ++key) {
      const auto size =
          static_cast<size_t>(least * std::pow(10, std::generate_canonical<double, 32>(bits)));
      cache.put(key, Bytes::fill(size, [](std::span<char> place) { place[0] = 'x'; }));
      written += size;
      if (written < next_look) continue;
      next_look += kLimit / 4;
      ASSERT_LE(cache.stats().own_pages, kLimit + (kLimit / 20));
      for (int hot = 0; hot < std::min(10 * kHotKeys, key); hot += 10) ASSERT_TRUE(cache.hold(hot));
    }
    const auto add_size = [](size_t sum, const EntryView& view) {
      return sum + view.value<Bytes>().size();
    };
    EXPECT_GT(cache.reduce(add_size, size_t{0}), 3 * kLimit / 4) << least;
  }
  cache.set_max_heft(kLimit / 4);
  EXPECT_LE(cache.stats().own_pages, kLimit / 4 + (kLimit / 40));
  EXPECT_GT(cache.heft(), kLimit / 6);
  cache.clear();
  EXPECT_EQ(cache.stats().own_pages, 0);
}

TEST(OwnPages, KeepEveryValueWholeUnderManyThreads) {
  Pool pool({.max_bytes = 2 << 20});
  Cache<Bytes> cache = pool.cache<Bytes>();
  const auto work = [&](uint64_t own_seed) {
    std::mt19937_64 bits(own_seed);
    Entry<Bytes> kept;
    for (int step = 0; step < scaled(4000); ++step) {
      const int key = static_cast<int>(bits() % 6000);
      const size_t size = (size_t{60} << (step / 500 % 4 * 3)) + (bits() % 64);
      const auto load = [&] {
        return Item<std::string>{.value = text_for(key, size), .tags = {Key(key % 50)}};
      };
      Entry<Bytes> entry = cache.load(key, load).value();
      ASSERT_TRUE(entry->view() == text_for(key, entry->size()));
      if (bits() % 100 == 0) kept = std::move(entry);
      if (bits() % 100 == 0) pool.invalidate(key % 50);
    }
  };
  {
    std::vector<std::jthread> threads(6);
    uint64_t next_seed = seed();
    for (std::jthread& thread : threads) thread = std::jthread(work, ++next_seed);
  }
  EXPECT_STREQ(broken_invariant(pool), nullptr);
  for (int tag = 0; tag < 50; ++tag) pool.invalidate(tag);
  EXPECT_EQ(pool.heft(), 0);
}

}  // namespace
}  // namespace magazine::test
