// Comparisons of speed. Each is a set of Google Benchmark cases, run in short interleaved turns so
// that a change in the machine's mood falls on them all.

#pragma once

#include <functional>
#include <initializer_list>
#include <string>
#include <vector>

#include "workload.h"

namespace magazine::bench {

struct Runner {
  std::string name;
  std::function<Driver()> prepare;  // Called once for each number of threads, if selected.
};

struct Result {
  std::string name;
  double per_second = 0;  // These are medians of the turns.
  double hit_percent = 0;
};

struct Race {
  enum class Ratio : uint8_t {
    kSpeedOverBest,       // The first runner's speed over that of the best other cache.
    kCostOverFirst,       // Each runner's time for a request over the first one's.
    kSpeedOverOneThread,  // Each runner's speed over its own on one thread.
  };

  std::string title;
  int threads = 1;
  Ratio ratio = Ratio::kSpeedOverBest;
  std::vector<Result> results;
};

void add_race(const std::string& title, std::initializer_list<int> threads, Race::Ratio ratio,
              const std::vector<Runner>& runners);

// Runs those that Google Benchmark's flags select.
std::vector<Race> run_races();

}  // namespace magazine::bench
