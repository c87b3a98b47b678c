// Prints how a MemoryMonitor holds a process under its limit, and what that costs, as Markdown.
//
//   magazine_monitor_bench [glibc|jemalloc] [squeeze|steady]
//
// Each measurement is a new process, since what malloc did before changes what it does next.

#include <dlfcn.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <stdexcept>
#include <string>
#include <vector>

#include "child.h"
#include "scenario.h"

namespace magazine::bench {
namespace {

struct Values {
  const char* name;
  ValueSizes sizes;
};

constexpr Values kValues[] = {
    {"64–512 B", {64, 512}}, {"1–8 KiB", {1 << 10, 8 << 10}}, {"64 B–64 KiB", {64, 64 << 10}}};

struct Malloc {
  const char* name;
  const char* preload;
};

constexpr Malloc kMallocs[] = {{"glibc", ""}, {"jemalloc", "libjemalloc.so.2"}};

Child start(const Malloc& allocator, const char* scenario, ValueSizes sizes = {},
            uint64_t fixed_bytes = 0, int miss_microseconds = 0) {
  return {{"--child", scenario, std::to_string(sizes.least), std::to_string(sizes.most),
           std::to_string(fixed_bytes), std::to_string(miss_microseconds)},
          allocator.preload};
}

void run_child(const std::vector<std::string>& words) {
  const ValueSizes sizes = {std::stoul(words.at(2)), std::stoul(words.at(3))};
  if (words[1] == "paced") Child::answer(run_squeeze(sizes, Course::kPaced));
  if (words[1] == "unpaced") Child::answer(run_squeeze(sizes, Course::kUnpaced));
  if (words[1] == "late") Child::answer(run_squeeze(sizes, Course::kLate));
  if (words[1] == "slow") Child::answer(run_squeeze(sizes, Course::kSlow));
  if (words[1] == "has-jemalloc") Child::answer(dlsym(RTLD_DEFAULT, "mallctl") != nullptr);
  if (words[1] == "steady") {
    run_steady(sizes, std::stoull(words.at(4)), std::chrono::microseconds(std::stoi(words.at(5))),
               Child::answer<Turn>);
  }
}

void print_squeeze(const std::vector<Malloc>& allocators) {
  std::printf(
      "\n%d threads load a pool under a `max_resident` of %d MiB. The rest of the process then "
      "grows by half\n"
      "of that, and shrinks again. Paced growth takes a second, slow growth five, and unpaced "
      "growth is as fast as "
      "one thread\n"
      "can write. A late monitor starts after the threads. Figures are shares of the limit.\n\n"
      "| Malloc | Values | Course | Peak resident | Pool, full | Squeezed | Grown back | Swing | "
      "Resident, "
      "cleared |\n"
      "|---|---|---|---|---|---|---|---|---|\n",
      kFillers, static_cast<int>(kResidentLimit >> 20));
  for (const Malloc& allocator : allocators) {
    const auto print_row = [&allocator](const Values& values, const char* course) {
      const auto run = start(allocator, course, values.sizes).ask<Squeeze>();
      std::printf("| %s | %s | %s | %.2f | %.2f | %.2f | %.2f | %.2f | %.2f |\n", allocator.name,
                  values.name, course, run.peak_resident, run.full_heft, run.squeezed_heft,
                  run.regrown_heft, run.swing, run.emptied_resident);
      std::fflush(stdout);
    };
    print_row(kValues[0], "slow");
    for (const Values& values : kValues) print_row(values, "paced");
    for (const char* course : {"unpaced", "late"}) print_row(kValues[2], course);
  }
}

void add(Turn& sum, const Turn& turn) {
  sum = {sum.requests + turn.requests, sum.seconds + turn.seconds, sum.heft + turn.heft,
         turn.peak_resident};
}

// The two processes take short turns, so that a change in the machine's speed affects both alike.
// The monitor's clock runs on meanwhile, so if anything it trims more often than it would.
void print_steady(const std::vector<Malloc>& allocators) {
  constexpr int kTurns = 30;
  std::printf(
      "\nThe steady state, beside a pool of the same size that has no monitor.\n\n"
      "| Malloc | Values | A miss takes, µs | Pool | Requests a second | Without | Ratio | "
      "Peak resident without |\n|---|---|---|---|---|---|---|---|\n");
  const auto print_row = [](const Malloc& allocator, const Values& values, int microseconds) {
    Child monitored = start(allocator, "steady", values.sizes, 0, microseconds);
    const uint64_t heft = std::max<uint64_t>(monitored.ask<Turn>().heft, 1);
    Child plain = start(allocator, "steady", values.sizes, heft, microseconds);
    plain.ask<Turn>();
    Turn with;
    Turn without;
    for (int turn = 0; turn < kTurns; ++turn) {
      add(with, monitored.ask<Turn>());
      add(without, plain.ask<Turn>());
    }
    const auto pace = [](const Turn& sum) { return sum.requests / sum.seconds; };
    std::printf("| %s | %s | %d | %.2f | %.0f | %.0f | %.2f | %.2f |\n", allocator.name,
                values.name, microseconds, static_cast<double>(with.heft) / kTurns / kResidentLimit,
                pace(with), pace(without), pace(with) / pace(without), without.peak_resident);
    std::fflush(stdout);
  };
  for (const Malloc& allocator : allocators) {
    for (const Values& values : kValues) print_row(allocator, values, 0);
    print_row(allocator, kValues[2], 20);
  }
}

int report_monitor(std::vector<std::string> words) {
  if (!words.empty() && words[0] == "--child") {
    run_child(words);
    return EXIT_FAILURE;  // It is killed once it has answered.
  }
  const bool only_glibc = std::erase(words, "glibc") != 0;
  const bool only_jemalloc = std::erase(words, "jemalloc") != 0;
  const bool only_squeeze = std::erase(words, "squeeze") != 0;
  const bool only_steady = std::erase(words, "steady") != 0;
  if (!words.empty()) {
    throw std::runtime_error("unknown argument " + words[0] +
                             "; give glibc, jemalloc, squeeze or steady");
  }

  std::puts("## Memory monitor");
  std::vector<Malloc> allocators;
  if (only_glibc || !only_jemalloc) allocators.push_back(kMallocs[0]);
  if (only_jemalloc || !only_glibc) {
    if (start(kMallocs[1], "has-jemalloc").ask<bool>()) {
      allocators.push_back(kMallocs[1]);
    } else {
      std::puts("\njemalloc (libjemalloc2) is not installed, and is left out.");
    }
  }
  if (only_squeeze || !only_steady) print_squeeze(allocators);
  if (only_steady || !only_squeeze) print_steady(allocators);
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace magazine::bench

int main(int argc, char** argv) {
  try {
    return magazine::bench::report_monitor({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "magazine_monitor_bench: %s\n", error.what());
    return EXIT_FAILURE;
  }
}
