#include "concurrency/script.h"

#include <gtest/gtest.h>

#include <deque>
#include <thread>
#include <utility>

#include "support/invariants.h"

namespace magazine::test {
namespace {

// One thread's part in a script.
class Player {
 public:
  Player(Pool& pool, Cache<Witness>& cache, Ledger& ledger, Relaxed<uint64_t>& clock)
      : pool_(pool), cache_(cache), ledger_(ledger), clock_(clock) {}

  void play(const std::vector<Call>& calls, std::vector<Call>& record) {
    cache_.contains(kMaxKeys);  // A thread's first lookup never takes the short cut.
    for (Call call : calls) {
      if (call.verb >= Verb::kRelease && call.verb <= Verb::kShare) {
        if (held_.empty()) continue;
        call.value = held_.front().entry()->id();
      }
      Scheduler::yield();
      call.began = tick();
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

  void keep(Call& call, Entry<Witness> entry) {
    if (!entry) return;
    call.value = entry->id();
    call.yes = entry.created();
    held_.emplace_back(std::move(entry));
  }

  void load(Call& call) {
    bool ran = false;
    const auto loader = [&]() -> absl::StatusOr<Witness> {
      ran = true;
      call.loader_began = tick();
      Scheduler::yield("loader");
      call.loader_ended = tick();
      if (call.verb == Verb::kLoadFailing) return absl::NotFoundError("no such row");
      return Witness(ledger_.plan(call.argument));
    };
    auto entry = cache_.load(call.argument, loader, Duration::infinite());
    if (entry.ok()) {
      EXPECT_EQ(entry->created(), ran);
      keep(call, *std::move(entry));
    } else {
      EXPECT_EQ(entry.status(), absl::NotFoundError("no such row"));
    }
    call.yes = ran;
  }

  void shrink(Call& call, Held held) {
    const Evicted evicted = pool_.shrink(static_cast<uint64_t>(call.argument), held);
    call.number = static_cast<int>(evicted.count);
    call.yes = evicted.blocked;
  }

  void perform(Call& call) {
    const int key = call.argument;
    switch (call.verb) {
      case Verb::kHold:
        return keep(call, cache_.hold(key));
      case Verb::kPeek:
        return keep(call, cache_.peek(key));
      case Verb::kCreate:
        return keep(call, cache_.hold(key, ledger_.plan(key), 1));
      case Verb::kPut:
        return keep(call, cache_.put(key, ledger_.plan(key), 1));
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
        call.yes = cache_.contains(key);
        return;
      case Verb::kErase:
        call.yes = cache_.erase(key);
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
        call.number = static_cast<int>(pool_.count());
        return;
      case Verb::kCollect:
        return cache_.set_max_heft(kNoLimit);
      case Verb::kClose:
        cache_.close();
        return;
    }
  }

  Pool& pool_;
  Cache<Witness>& cache_;
  Ledger& ledger_;
  Relaxed<uint64_t>& clock_;
  std::deque<Grip> held_;
};

}  // namespace

History play(const Script& script, absl::FunctionRef<void(const Tasks&)> run) {
  History history;
  history.max_count = script.max_count;
  history.exact_recency = script.exact_recency;
  history.initial = script.initial;
  history.threads.resize(script.threads.size());

  Ledger ledger(kMaxValues);
  {
    Pool pool({.exact_recency = script.exact_recency});
    auto cache = Ledger::open(pool, {.max_count = static_cast<uint64_t>(script.max_count)});
    for (int key = 0; key < script.initial; ++key) cache.put(key, ledger.plan(key), 1);
    if (script.popular) make_popular(pool, cache, script.initial);

    Relaxed<uint64_t> clock;
    std::deque<Player> players;
    Tasks tasks;
    for (size_t i = 0; i < script.threads.size(); ++i) {
      Player& player = players.emplace_back(pool, cache, ledger, clock);
      tasks.emplace_back([&, i] { player.play(script.threads[i], history.threads[i]); });
    }
    run(tasks);

    EXPECT_STREQ(broken_invariant(pool), nullptr);
    pool.every(
        [&](const EntryView& view) { history.remaining.push_back(view.value<Witness>().id()); });
    cache.close();  // While the players still hold their entries, so that no more are evicted.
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

void make_popular(Pool& pool, Cache<Witness>& cache, int keys) {
  auto scratch = pool.cache<int>();
  for (int clash = 0; clash < 2; ++clash) {
    std::jthread([&] { scratch.put(0, 0); }).join();
    scratch.put(0, 0);
  }
  for (int hit = 0; hit < 32 * keys; ++hit) cache.hold(hit % keys);
  scratch.put(0, 0);  // Replays the hits, since there are enough of them.
}

}  // namespace magazine::test
