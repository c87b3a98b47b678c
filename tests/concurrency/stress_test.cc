// Many threads at a time do everything at once to a tiny pool.

#include <gtest/gtest.h>

#include <array>
#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <random>
#include <stdexcept>
#include <thread>
#include <utility>
#include <vector>

#include "base/waiting.h"
#include "concurrency/ledger.h"
#include "engine/locked.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"
#include "support/invariants.h"
#include "support/point_watcher.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

constexpr int kStepsPerGeneration = 9600;

// A home is the top bits of a hash, and a tag its low ones.
constexpr uint64_t kTwoHomesAndTwoTags = (uint64_t{1} << 63) | 1;
constexpr uint64_t kWholeHash = ~uint64_t{0};

struct StressMode {
  const char* name;
  Policy policy = Policy::kLru;
  bool exact_recency = false;
  uint64_t max_count = 16;
  uint64_t reserved_heft = 4;
  Duration max_age = Duration::infinite();
  uint64_t hash_mask = kTwoHomesAndTwoTags;
  uint32_t chunk_slots = 0;
  uint32_t stripes = 0;

  // To evict by itself, a stripe needs entries that nobody holds, and a limit that stays full.
  int threads() const { return stripes != 0 ? 6 : 64; }
  uint64_t keys() const { return stripes != 0 ? 3 * max_count : 48; }
  uint64_t calls_on_keys() const { return stripes != 0 ? 300 : 75; }
};

void PrintTo(const StressMode& mode, std::ostream* out) { *out << mode.name; }

// A place through which threads pass things to each other.
template <class T>
class Mailbox {
 public:
  T exchange(T item) {
    const std::lock_guard lock(mutex_);
    return std::exchange(item_, std::move(item));
  }
  T copy() {
    const std::lock_guard lock(mutex_);
    return item_;
  }

 private:
  std::mutex mutex_;
  T item_;
};

struct Arena {
  Arena(const StressMode& stress_mode, int steps)
      : mode(stress_mode),
        ledger(steps),
        pool({.max_heft = 3 * mode.max_count,
              .max_count = mode.max_count,
              .clock = clock.reader(),
              .on_leak = [](const Audit& audit) { EXPECT_FALSE(audit.clean()); },
              .exact_recency = mode.exact_recency}),
        lasting(Ledger::open(pool, {.reserved_heft = mode.reserved_heft,
                                    .policy = mode.policy,
                                    .max_age = mode.max_age})) {}

  const StressMode mode;
  Ledger ledger;
  FakeClock clock;
  Pool pool;
  Cache<Witness> lasting;
  std::array<Mailbox<std::shared_ptr<Cache<Witness>>>, 3> passing;
  Mailbox<Grip> stray;
  Relaxed<uint64_t> lookups;
  Relaxed<uint64_t> own_stripe_evictions;
};

class Stressor {
 public:
  Stressor(Arena& arena, uint64_t seed) : arena_(arena), random_(seed) {}

  void run() {
    const StressMode& mode = arena_.mode;
    // With few cores, threads would otherwise seldom be stopped inside a narrow window.
    std::optional<PointWatcher> jitter;
    if (below(4) == 0 || mode.stripes != 0) {
      jitter.emplace([this, points = 0](std::string_view point) mutable {
        if (point == "evict.in_stripe") arena_.own_stripe_evictions.add(1);
        if (++points % 61 == 0) internal::nap(1us);
      });
    }
    for (int step = 0; step < kStepsPerGeneration / mode.threads(); ++step) {
      const auto passing = arena_.passing[below(3)].copy();
      Cache<Witness>& cache = passing != nullptr && below(2) == 0 ? *passing : arena_.lasting;
      const uint64_t dice = below(25 + mode.calls_on_keys());
      if (dice >= 25) {
        use_key(cache, static_cast<int>(below(below(2) == 0 ? 2 : mode.keys())));
      } else if (dice >= 10) {
        use_entry();
      } else if (dice >= 2) {
        use_scope(below(2) == 0 ? static_cast<Scope&>(arena_.pool) : cache);
      } else {
        change_tree(cache);
      }
      if (below(32) == 0) std::this_thread::yield();
    }
  }

 private:
  uint64_t below(uint64_t bound) { return random_() % bound; }

  Entry<Witness> load(Cache<Witness>& cache, int key) {
    const auto loader = [&]() -> absl::StatusOr<Witness> {
      if (below(4) == 0) std::this_thread::yield();
      if (below(8) == 0) return absl::NotFoundError("no such row");
      if (below(8) == 0) throw std::range_error("no such table");
      return Witness(arena_.ledger.plan(key));
    };
    try {
      auto entry = cache.load(key, loader, below(2) == 0 ? 0s : Duration::infinite());
      return entry.ok() ? *std::move(entry) : Entry<Witness>();
    } catch (const std::range_error&) {
      return {};
    }
  }

  void use_key(Cache<Witness>& cache, int key) {
    const uint64_t heft = below(50) == 0 ? 1000 : below(6);
    const uint64_t dice = below(16);
    Grip grip;
    if (dice == 0) {
      cache.erase(key);
    } else if (dice == 1) {
      grip = cache.contains(key) ? cache.peek(key) : Entry<Witness>();
    } else if (dice == 2) {
      grip = cache.put(key, arena_.ledger.plan(key), heft);
    } else {
      arena_.lookups.add(1);
      grip = dice < 6    ? load(cache, key)
             : dice < 10 ? cache.hold(key, arena_.ledger.plan(key), heft)
                         : cache.hold(key);
    }
    if (!grip) return;
    EXPECT_EQ(grip.entry()->key(), key);
    if (below(4) == 0) kept_ = std::move(grip);
  }

  void use_entry() {
    if (!kept_) return;
    switch (below(8)) {
      case 0:
        return kept_.remove();
      case 1:
        kept_.try_remove();
        return;
      case 2:
        return kept_.entry().set_heft(below(8));
      case 3:
        return kept_.entry().set_max_age(std::chrono::seconds(below(10)));
      case 4:
        kept_ = arena_.stray.exchange(kept_.entry().share());
        return;
      default:
        return kept_.release();
    }
  }

  void use_scope(Scope& scope) {
    const Held held = below(2) == 0 ? Held::kStop : Held::kSkip;
    const auto sometimes = [&](const EntryView& view) {
      EXPECT_TRUE(view.key() == Key(view.value<Witness>().key()));
      return below(4) == 0;
    };
    switch (below(12)) {
      case 0:
        scope.shrink(below(arena_.mode.max_count), held);
        return;
      case 1:
        scope.evict_while(sometimes, held);
        return;
      case 2:
        scope.erase_if(sometimes);
        return;
      case 3:
        for (AnyEntry& entry : scope.evictable(held)) {
          if (entry.value<Witness>().id() % 8 == 0) entry.remove();
        }
        return;
      case 4:
        return scope.least().remove();
      case 5:
        return check_audit();
      case 6:
        return check_stats();
      case 7:
        EXPECT_STREQ(broken_invariant(scope), nullptr);
        return;
      case 8:
        return scope.set_max_count(1 + below(arena_.mode.max_count));
      case 9:
        below(8) == 0 ? scope.clear() : scope.reap_stale();
        return;
      default:
        return arena_.clock.advance(1s);
    }
  }

  void check_audit() {
    const Audit audit = arena_.pool.audit();
    if (!kept_) return;
    const auto is_kept = [&](const Leak& leak) {
      return leak.key == kept_.entry().key().str() && leak.cache == kept_.entry().cache_path();
    };
    EXPECT_TRUE(std::ranges::any_of(audit.leaks, is_kept)) << "a held entry was not listed";
  }

  // Destroyed caches linger while others survey them, and a tree of over a batch is read in parts.
  void check_stats() {
    bool is_of_one_moment = true;
    const PointWatcher watcher([&, visited = 0U](std::string_view point) mutable {
      if (point == "lock") visited = 0;
      if (point == "tree.visiting" && ++visited == internal::kBatchSize) is_of_one_moment = false;
    });
    const Stats stats = arena_.pool.stats();
    const uint64_t departures =
        stats.evictions + stats.expirations + stats.removals + stats.replacements + stats.closures;
    if (is_of_one_moment) {
      EXPECT_EQ(stats.inserts, stats.count + departures);
    }
    EXPECT_GE(stats.hits, std::exchange(last_hits_, stats.hits));
  }

  void change_tree(Cache<Witness>& cache) {
    if (below(4) == 0) return cache.set_max_age(std::chrono::seconds(5 + below(100)));
    if (below(4) == 0 && &cache != &arena_.lasting) return static_cast<void>(cache.close());
    const CacheOptions options{.max_count = 1 + below(arena_.mode.max_count),
                               .policy = arena_.mode.policy,
                               .max_age = below(2) == 0 ? 10s : Duration::infinite(),
                               .access_updates_timestamp = below(2) == 0};
    Scope& parent = below(2) == 0 ? static_cast<Scope&>(arena_.pool) : cache;
    arena_.passing[below(3)].exchange(
        std::make_shared<Cache<Witness>>(Ledger::open(parent, options)));
  }

  Arena& arena_;
  std::mt19937_64 random_;
  Grip kept_;
  uint64_t last_hits_ = 0;
};

class Stress : public testing::TestWithParam<StressMode> {};

TEST_P(Stress, DestroysEveryValueOnceAndLosesNoCount) {
  const StressMode& mode = GetParam();
  const WeakHash hashes(mode.hash_mask);
  const TinyChunks chunks(mode.chunk_slots);
  const ForcedStripes forced(mode.stripes);
  const int generations = scaled(2);
  Arena arena(mode, generations * kStepsPerGeneration);
  {
    std::mt19937_64 seeds(seed());
    std::vector<std::jthread> threads(static_cast<size_t>(mode.threads()));
    for (int generation = 0; generation < generations; ++generation) {
      for (std::jthread& thread : threads) {
        thread = std::jthread([&arena, own_seed = seeds()] { Stressor(arena, own_seed).run(); });
      }
    }
  }
  arena.stray.exchange({});
  if (mode.stripes != 0) {
    EXPECT_GT(arena.own_stripe_evictions.get(), 0U);
  }
  EXPECT_STREQ(broken_invariant(arena.pool), nullptr);
  Stats stats = arena.pool.stats();
  // Only what the reservation protects may be over the limit.
  EXPECT_LE(stats.count, std::max(stats.max_count, arena.lasting.count()));
  EXPECT_LE(stats.heft, stats.max_heft);
  EXPECT_EQ(stats.count, static_cast<uint64_t>(arena.ledger.alive()));
  EXPECT_EQ(stats.hits + stats.misses, arena.lookups.get());

  EXPECT_TRUE(arena.pool.close().clean());
  EXPECT_EQ(arena.ledger.alive(), 0);
  stats = arena.pool.stats();
  EXPECT_EQ(stats.evictions, arena.ledger.notified(Cause::kEvicted));
  EXPECT_EQ(stats.expirations, arena.ledger.notified(Cause::kExpired));
  EXPECT_EQ(stats.removals, arena.ledger.notified(Cause::kRemoved));
  EXPECT_EQ(stats.replacements, arena.ledger.notified(Cause::kReplaced));
  EXPECT_EQ(stats.closures, arena.ledger.notified(Cause::kClosed));
}

const std::array kStressModes = {
    StressMode{.name = "Lru"},
    StressMode{.name = "Adaptive", .policy = Policy::kAdaptive},
    StressMode{.name = "ExactRecency", .exact_recency = true},
    StressMode{.name = "Roomy", .max_count = 200},
    StressMode{.name = "TinyChunks", .hash_mask = kWholeHash, .chunk_slots = 2},
    StressMode{.name = "Stripes", .reserved_heft = 0, .chunk_slots = 4, .stripes = 2},
    StressMode{
        .name = "StripesWithChunksOfOne", .hash_mask = kWholeHash, .chunk_slots = 1, .stripes = 2},
    StressMode{
        .name = "StripesWithWholeChunks", .max_count = 100, .hash_mask = kWholeHash, .stripes = 3},
    StressMode{.name = "StripesAdaptive",
               .policy = Policy::kAdaptive,
               .max_count = 48,
               .hash_mask = kWholeHash,
               .chunk_slots = 3,
               .stripes = 3},
    StressMode{
        .name = "StripesWithAges", .max_count = 32, .max_age = 3s, .chunk_slots = 4, .stripes = 2},
    StressMode{.name = "StripesWithReservations",
               .max_count = 32,
               .reserved_heft = 24,
               .hash_mask = kWholeHash,
               .chunk_slots = 2,
               .stripes = 3},
};

INSTANTIATE_TEST_SUITE_P(Modes, Stress, testing::ValuesIn(kStressModes),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace magazine::test
