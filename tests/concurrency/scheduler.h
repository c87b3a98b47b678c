// Runs real threads one at a time, and switches between them at the library's yield points as a
// seed dictates.
//
//   explore({"pin", "remove.claiming"}, [](Scheduler& scheduler) {
//     Cache<int> cache;
//     scheduler.run({[&] { cache.hold(1); }, [&] { cache.shrink(0); }});
//   });
//
// ThreadSanitizer cannot see the hand-overs, so it still judges the library's own memory orders
// in each forced interleaving.

#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"

namespace magazine::test {

// The yield points at which a scenario's race lies.
using Aims = std::vector<std::string_view>;

using Tasks = std::vector<std::function<void()>>;

// A variable that threads share without ordering them in ThreadSanitizer's eyes.
template <class T>
class Relaxed {
 public:
  T get() const { return value_.load(std::memory_order_relaxed); }
  void set(T value) { value_.store(value, std::memory_order_relaxed); }
  T add(T change) { return value_.fetch_add(change, std::memory_order_relaxed) + change; }

 private:
  std::atomic<T> value_{};
};

// While it lives, indexes keep only these bits of each hash. Make it before any cache.
class WeakHash {
 public:
  explicit WeakHash(uint64_t mask);
  WeakHash(const WeakHash&) = delete;
  WeakHash& operator=(const WeakHash&) = delete;
  ~WeakHash();
};

class Scheduler {
 public:
  // `expected_steps` is about how many yield points the run will pass.
  Scheduler(uint64_t seed, const Aims& aims, uint64_t expected_steps);

  // Runs each task on a new thread, to the very end of that thread. Call it once.
  void run(const Tasks& tasks);

  // For tasks: a yield point of the test's own, and a wait for another task.
  static void yield(const char* point = "test");
  static void wait_until(absl::FunctionRef<bool()> condition);

  uint64_t random(uint64_t bound);
  uint64_t steps() const { return steps_.get(); }

  // Whether some thread was stopped at `point` while another ran.
  bool switched_at(std::string_view point) const;
  std::string describe_switches() const;

 private:
  enum class Strategy : uint8_t {
    kRandom,      // Any point may switch.
    kPriorities,  // Burckhardt and others' PCT: the highest runs, and drops at a few random steps.
    kAimed,       // Each thread mostly stops at one of the aims.
  };

  struct Thread {
    Scheduler* scheduler = nullptr;
    std::string_view aim;
    std::atomic<uint32_t> has_turn{0};
    Relaxed<int64_t> priority;
    Relaxed<bool> finished;
    bool exiting = false;
    std::vector<std::pair<uint64_t, const char*>> switches;
  };

  static constexpr size_t kMaxThreads = 6;

  static void on_yield(const char* point, bool blocked);
  static void on_exit(void* key);
  static void give_turn(Thread& thread);
  static void await_turn(Thread& thread);

  Thread* choose(Thread& running, std::string_view point, bool blocked);
  Thread* choose_other(const Thread* running);

  static thread_local Thread* self_;

  const Aims& aims_;
  Relaxed<uint64_t> random_state_;
  Relaxed<uint64_t> steps_;
  Relaxed<int64_t> lowest_priority_;
  Strategy strategy_;
  uint64_t switch_one_in_;
  std::vector<uint64_t> priority_drops_;
  size_t thread_count_ = 0;
  std::array<Thread, kMaxThreads> threads_;
};

// Runs `scenario` under `scaled(runs)` schedules, or until it fails. It is also a failure if no
// schedule switches threads at one of the `aims`, since the race then went untested. All keys
// hash alike meanwhile, so that the seed alone decides each run.
void explore(const Aims& aims, absl::FunctionRef<void(Scheduler&)> scenario, int runs = 150);

}  // namespace magazine::test
