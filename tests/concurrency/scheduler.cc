#include "concurrency/scheduler.h"

#include <gtest/gtest.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <random>
#include <thread>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "base/test_hooks.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

// Far beyond any scenario: the threads are waiting for each other, or spinning.
constexpr uint64_t kMaxSteps = 1'000'000;

// How many further schedules may be spent on reaching the last aims.
constexpr int kSpareRuns = 5000;

}  // namespace

WeakHash::WeakHash(uint64_t mask) { internal::hooks::hash_mask = mask; }
WeakHash::~WeakHash() { internal::hooks::hash_mask = ~uint64_t{0}; }

thread_local Scheduler::Thread* Scheduler::self_ = nullptr;

Scheduler::Scheduler(uint64_t seed, const Aims& aims, uint64_t expected_steps) : aims_(aims) {
  random_state_.set(seed);
  constexpr std::array kMix = {Strategy::kRandom, Strategy::kPriorities, Strategy::kAimed,
                               Strategy::kAimed};
  strategy_ = kMix[random(kMix.size())];
  switch_one_in_ = uint64_t{2} << random(4);
  for (uint64_t drops = 1 + random(4); drops > 0; --drops) {
    priority_drops_.push_back(1 + random(expected_steps));
  }
}

// SplitMix64, whose state fits in one atomic.
uint64_t Scheduler::random(uint64_t bound) {
  uint64_t bits = random_state_.add(0x9e3779b97f4a7c15);
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return (bits ^ (bits >> 31)) % bound;
}

void Scheduler::run(const Tasks& tasks) {
  static const pthread_key_t exit_key = [] {
    pthread_key_t key{};
    EXPECT_EQ(pthread_key_create(&key, on_exit), 0);
    return key;
  }();
  thread_count_ = tasks.size();
  std::vector<std::jthread> started;
  for (size_t i = 0; i < tasks.size(); ++i) {
    Thread& thread = threads_.at(i);
    thread.scheduler = this;
    thread.aim = aims_[random(aims_.size())];
    thread.priority.set(static_cast<int64_t>(1 + random(1000)));
    started.emplace_back([&thread, &task = tasks[i]] {
      await_turn(thread);
      self_ = &thread;
      pthread_setspecific(exit_key, &exit_key);
      internal::hooks::on_yield = on_yield;
      task();
    });
  }
  give_turn(*choose_other(nullptr));
}

// The library gives up the thread's index in a key destructor too. Asking for a second round of
// those keeps that under the schedule.
void Scheduler::on_exit(void* key) {
  if (!std::exchange(self_->exiting, true)) {
    pthread_setspecific(*static_cast<const pthread_key_t*>(key), key);
    return;
  }
  internal::hooks::on_yield = nullptr;
  self_->finished.set(true);
  if (Thread* next = self_->scheduler->choose_other(self_)) give_turn(*next);
}

// The fences order the hand-over for the hardware. ThreadSanitizer ignores them, and the futex.
void Scheduler::give_turn(Thread& thread) {
  std::atomic_thread_fence(std::memory_order_release);
  thread.has_turn.store(1, std::memory_order_relaxed);
  syscall(SYS_futex, &thread.has_turn, FUTEX_WAKE_PRIVATE, 1);
}

void Scheduler::await_turn(Thread& thread) {
  while (thread.has_turn.exchange(0, std::memory_order_relaxed) == 0) {
    syscall(SYS_futex, &thread.has_turn, FUTEX_WAIT_PRIVATE, 0, nullptr);
  }
  std::atomic_thread_fence(std::memory_order_acquire);
}

void Scheduler::on_yield(const char* point, bool blocked) {
  Scheduler& scheduler = *self_->scheduler;
  const uint64_t step = scheduler.steps_.add(1);
  if (step > kMaxSteps) {
    std::fprintf(stderr, "Deadlock or livelock: a thread is still at \"%s\"\n", point);
    std::abort();
  }
  Thread* next = scheduler.choose(*self_, point, blocked);
  if (next == nullptr) return;
  self_->switches.emplace_back(step, point);
  give_turn(*next);
  await_turn(*self_);
}

// Null if the running thread goes on.
Scheduler::Thread* Scheduler::choose(Thread& running, std::string_view point, bool blocked) {
  if (strategy_ == Strategy::kPriorities) {
    if (blocked || std::ranges::count(priority_drops_, steps()) != 0) {
      running.priority.set(lowest_priority_.add(-1));
    }
    Thread* rival = choose_other(&running);
    return rival != nullptr && rival->priority.get() > running.priority.get() ? rival : nullptr;
  }
  uint64_t one_in = switch_one_in_;
  if (strategy_ == Strategy::kAimed) {
    const bool is_aim = std::ranges::count(aims_, point) != 0;
    one_in = point == running.aim ? 2 : (is_aim ? 16 : 128);
  }
  return blocked || random(one_in) == 0 ? choose_other(&running) : nullptr;
}

// Null if all the others have finished.
Scheduler::Thread* Scheduler::choose_other(const Thread* running) {
  Thread* chosen = nullptr;
  uint64_t seen = 0;
  for (size_t i = 0; i < thread_count_; ++i) {
    Thread& thread = threads_[i];
    if (&thread == running || thread.finished.get()) continue;
    ++seen;
    if (chosen == nullptr ||
        (strategy_ == Strategy::kPriorities ? thread.priority.get() > chosen->priority.get()
                                            : random(seen) == 0)) {
      chosen = &thread;
    }
  }
  return chosen;
}

void Scheduler::yield(const char* point) { internal::yield_point(point); }

void Scheduler::wait_until(absl::FunctionRef<bool()> condition) {
  while (!condition()) self_ != nullptr ? on_yield("test.wait", true) : std::this_thread::yield();
}

bool Scheduler::switched_at(std::string_view point) const {
  for (const Thread& thread : threads_) {
    for (const auto& [step, where] : thread.switches) {
      if (point == where) return true;
    }
  }
  return false;
}

std::string Scheduler::describe_switches() const {
  std::map<uint64_t, std::string> by_step;
  for (size_t i = 0; i < thread_count_; ++i) {
    for (const auto& [step, point] : threads_[i].switches) {
      by_step[step] = absl::StrCat("thread ", i, " at ", point);
    }
  }
  return absl::StrJoin(by_step, "\n", absl::PairFormatter(": "));
}

void explore(const Aims& aims, absl::FunctionRef<void(Scheduler&)> scenario, int runs) {
  const WeakHash all_alike(0);
  std::mt19937_64 seeds(seed());
  std::vector<std::string> unreached(aims.begin(), aims.end());
  uint64_t expected_steps = 1;
  runs = scaled(runs);
  for (int run = 0; run < runs + (unreached.empty() ? 0 : kSpareRuns); ++run) {
    Scheduler scheduler(seeds(), aims, expected_steps);
    scenario(scheduler);
    if (testing::Test::HasFailure()) {
      FAIL() << "in schedule " << run << " of MAGAZINE_SEED=" << seed() << ", which stopped\n"
             << scheduler.describe_switches();
    }
    std::erase_if(unreached, [&](const std::string& aim) { return scheduler.switched_at(aim); });
    expected_steps = scheduler.steps() + 1;
  }
  EXPECT_TRUE(unreached.empty()) << "no schedule switched at " << absl::StrJoin(unreached, ", ");
}

}  // namespace magazine::test
