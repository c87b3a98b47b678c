#include "concurrency/script.h"

#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <deque>
#include <span>
#include <utility>

#include "concurrency/stripes.h"
#include "support/hook_settings.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

constexpr int kHitsToBePopular = 3;

uint64_t as_limit(int bound) {
  return bound == Bounds::kNone ? kNoLimit : static_cast<uint64_t>(bound);
}

std::vector<Key> tags_in(int set) {
  std::vector<Key> tags;
  for (int tag = 0; tag < kTags; ++tag) {
    if ((set >> tag & 1) != 0) tags.push_back(Key::of("tag", tag));
  }
  return tags;
}

// The real caches of a stage.
class Caches {
 public:
  explicit Caches(const Stage& stage)
      : stage_(stage),
        pool_({.max_heft = as_limit(stage.pool.heft),
               .max_count = as_limit(stage.pool.count),
               .exact_recency = stage.exact_recency}),
        first_(open(pool_, kFirstCache)),
        second_(open(scope(stage.shape == Shape::kNested ? kFirstCache : kThePool), kSecondCache)) {
  }

  Pool& pool() { return pool_; }
  Cache<Witness>& home_of(int key) { return cache(stage_.home_of(key)); }
  Scope& scope(int number) {
    return number == kThePool ? static_cast<Scope&>(pool_) : cache(number);
  }

 private:
  Cache<Witness>& cache(int number) { return number == kFirstCache ? first_ : second_; }

  Cache<Witness> open(Scope& parent, int number) const {
    const Bounds bounds = stage_.bounds_of(number);
    return Ledger::open(parent, {.max_heft = as_limit(bounds.heft),
                                 .max_count = as_limit(bounds.count),
                                 .max_age = stage_.timed ? Duration(std::chrono::hours(24))
                                                         : Duration::infinite()});
  }

  const Stage& stage_;
  Pool pool_;
  Cache<Witness> first_;
  Cache<Witness> second_;
};

// One thread's part in a script.
class Player {
 public:
  Player(Caches& caches, Ledger& ledger, Relaxed<uint64_t>& clock)
      : caches_(caches), ledger_(ledger), clock_(clock) {}

  void play(const std::vector<Call>& calls, std::vector<Call>& record) {
    // A thread's first lookup in a cache never takes the short cut.
    for (const int key : {kMaxKeys, kMaxKeys + 1}) caches_.home_of(key).contains(key);
    for (Call call : calls) {
      if (call.verb >= Verb::kRelease && call.verb <= Verb::kShare) {
        if (held_.empty()) continue;
        call.value = held_.front().entry()->id();
        call.argument = held_.front().entry()->key();
      }
      Scheduler::yield();
      call.began = tick();
      if (call.verb == Verb::kUpdate) {
        update(call, record);
        continue;
      }
      perform(call);
      call.ended = tick();
      record.push_back(call);
    }
  }

 private:
  // The fences keep the hardware from moving a call's effects outside its ticks.
  uint64_t tick() {
    std::atomic_thread_fence(std::memory_order_seq_cst);
    const uint64_t now = clock_.add(1);
    std::atomic_thread_fence(std::memory_order_seq_cst);
    return now;
  }

  Witness::Plan plan(const Call& call) {
    Witness::Plan made = ledger_.plan(call.argument);
    made.heft = static_cast<uint64_t>(call.heft);
    return made;
  }

  Item<Witness> item(const Call& call) { return {.value = plan(call), .tags = tags_in(call.tags)}; }

  void keep(Call& call, Entry<Witness> entry) {
    if (!entry) return;
    call.value = entry->id();
    call.yes = entry.created();
    held_.emplace_back(std::move(entry));
  }

  using Made = absl::StatusOr<Item<Witness>>;
  using Loaded = absl::StatusOr<Entry<Witness>>;

  Loaded load_in_its_way(const Call& call, absl::FunctionRef<Made()> loader) {
    Cache<Witness>& cache = caches_.home_of(call.argument);
    if (call.way == Way::kBlocking) return cache.load(call.argument, loader, Duration::infinite());
    if (call.way == Way::kBatch) {
      const std::array keys = {Key(call.argument)};
      const auto batch = [&](std::span<const Key> /*keys*/) { return std::array{loader()}; };
      return std::move(cache.load_many(keys, batch, Duration::infinite()).front());
    }
    const auto start = [&](Promise<Witness> promise) {
      Made made = loader();
      made.ok() ? promise.set_value(*std::move(made)) : promise.set_error(made.status());
    };
    Loaded loaded;
    std::atomic<bool> is_done = false;
    cache.load_async(call.argument, start, [&](Loaded outcome) {
      loaded = std::move(outcome);
      is_done = true;
    });
    Scheduler::wait_until([&] { return is_done.load(); });
    return loaded;
  }

  // The function sees only where one round ends and the next begins, so their calls overlap.
  void update(Call call, std::vector<Call>& record) {
    call.verb = Verb::kReplace;
    call.keeps_tags = true;
    const auto note = [&](Verb verb, int value) {
      record.push_back({.verb = verb, .value = value, .began = call.began, .ended = call.ended});
      record.back().argument = call.argument;
    };
    const auto end_round = [&] {
      record.push_back(call);
      if (call.expected != kNoValue) note(Verb::kRelease, call.expected);
    };
    bool is_first = true;
    const auto make = [&](const Witness* old) {
      call.ended = tick();
      if (!std::exchange(is_first, false)) end_round();
      call.expected = old != nullptr ? old->id() : kNoValue;
      note(Verb::kPeek, call.expected);
      call.began = tick();
      return Witness(plan(call));
    };
    keep(call, caches_.home_of(call.argument).update(call.argument, make));
    call.ended = tick();
    end_round();
  }

  void load(Call& call) {
    bool ran = false;
    const auto loader = [&]() -> Made {
      ran = true;
      call.loader_began = tick();
      Scheduler::yield("loader");
      call.loader_ended = tick();
      if (call.verb == Verb::kLoadFailing) return absl::NotFoundError("no such row");
      return item(call);
    };
    auto entry = load_in_its_way(call, loader);
    if (entry.ok()) {
      EXPECT_EQ(entry->created(), ran);
      keep(call, *std::move(entry));
    } else {
      EXPECT_EQ(entry.status(), absl::NotFoundError("no such row"));
    }
    call.yes = ran;
  }

  void shrink(Call& call, Held held) {
    const Evicted evicted = caches_.pool().shrink(static_cast<uint64_t>(call.argument), held);
    call.number = static_cast<int>(evicted.count);
    call.yes = evicted.blocked;
  }

  void perform(Call& call) {
    const int key = call.argument;
    Cache<Witness>& cache = caches_.home_of(key);
    Scope& scope = caches_.scope(call.argument);
    switch (call.verb) {
      case Verb::kHold:
        return keep(call, cache.hold(key));
      case Verb::kPeek:
        return keep(call, cache.peek(key));
      case Verb::kCreate:
        return keep(call, cache.hold(key, plan(call)));
      case Verb::kPut:
        return keep(call, call.tags != 0 ? cache.put(key, item(call)) : cache.put(key, plan(call)));
      case Verb::kReplace:
        call.expected = std::exchange(call.value, kNoValue);
        return keep(call, cache.replace(held_.front().entry(), item(call)));
      case Verb::kUpdate:
        FAIL() << "it is played as several calls";
      case Verb::kShare:
        return keep(call, held_.front().entry().share());
      case Verb::kLoad:
      case Verb::kLoadFailing:
        return load(call);
      case Verb::kShrink:
        return shrink(call, Held::kStop);
      case Verb::kShrinkSkipping:
        return shrink(call, Held::kSkip);
      case Verb::kContains:
        call.yes = cache.contains(key);
        return;
      case Verb::kErase:
        call.yes = cache.erase(key);
        return;
      case Verb::kRemove:
        held_.front().remove();
        [[fallthrough]];
      case Verb::kRelease:
        return held_.pop_front();
      case Verb::kTryRemove:
        call.yes = held_.front().try_remove();
        if (call.yes) held_.pop_front();
        return;
      case Verb::kCount:
        call.number = static_cast<int>(scope.count());
        return;
      case Verb::kHeft:
        call.number = static_cast<int>(scope.heft());
        return;
      case Verb::kSetHeft:
        return held_.front().entry().set_heft(static_cast<uint64_t>(call.heft));
      case Verb::kCollect:
        return scope.set_max_heft(scope.max_heft());
      case Verb::kClose:
        scope.close();
        return;
      case Verb::kInvalidate:
        call.number = static_cast<int>(scope.invalidate(tags_in(call.tags).at(0)));
        return;
    }
  }

  Caches& caches_;
  Ledger& ledger_;
  Relaxed<uint64_t>& clock_;
  std::deque<Grip> held_;
};

}  // namespace

History play(const Script& script, absl::FunctionRef<void(const Tasks&)> run) {
  History history;
  const Stage& stage = history.stage = script.stage;
  history.threads.resize(script.threads.size());

  Ledger ledger(kMaxValues);
  {
    const TinyChunks chunks(stage.chunk_slots);
    Caches caches(stage);
    Pool& pool = caches.pool();
    for (int key = 0; key < stage.initial; ++key) {
      caches.home_of(key).put(
          key, Item<Witness>{
                   .value = ledger.plan(key), .heft = 1, .tags = tags_in(stage.tagged ? key : 0)});
    }
    for (int hit = 0; stage.popular && hit < kHitsToBePopular * stage.initial; ++hit) {
      caches.home_of(hit % stage.initial).hold(hit % stage.initial);
    }

    const ForcedStripes forced(stage.stripes);
    for (int scope = 0; scope < kScopes && stage.was_full; ++scope) {
      let_stripes_evict(caches.scope(scope), stage.stripes);
    }
    Relaxed<uint64_t> clock;
    std::deque<Player> players;
    Tasks tasks;
    for (size_t i = 0; i < script.threads.size(); ++i) {
      Player& player = players.emplace_back(caches, ledger, clock);
      tasks.emplace_back([&, i] { player.play(script.threads[i], history.threads[i]); });
    }
    run(tasks);

    EXPECT_STREQ(broken_invariant(pool), nullptr);
    pool.every(
        [&](const EntryView& view) { history.remaining.push_back(view.value<Witness>().id()); });
    pool.close();  // While the players still hold their entries, so that no more are evicted.
  }
  for (int value = 0; value < kMaxValues; ++value) history.causes.push_back(ledger.cause(value));
  return history;
}

void expect_linearizable(const Script& script, Scheduler& scheduler) {
  const History history = play(script, [&](const Tasks& tasks) { scheduler.run(tasks); });
  EXPECT_TRUE(is_linearizable(history)) << history;
}

void explore(const Aims& aims, const Script& script) {
  explore(aims, [&](Scheduler& scheduler) { expect_linearizable(script, scheduler); });
}

void make_popular(Cache<Witness>& cache, int keys) {
  for (int hit = 0; hit < kHitsToBePopular * keys; ++hit) cache.hold(hit % keys);
}

}  // namespace magazine::test
