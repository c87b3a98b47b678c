// Prints how a MemoryMonitor holds a process under its limit, and what that costs, as Markdown.
//
//   magazine_monitor_bench [MALLOC]... [shift|idle|squeeze|steady]... [ROW]...
//
// A ROW is a number from 1, within each table and malloc. The default for each is all of them.
// Each measurement is a new process, since what malloc did before changes what it does next.

#include <dlfcn.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <initializer_list>
#include <set>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "child.h"
#include "magazine/bytes.h"
#include "scenario.h"

namespace magazine::bench {
namespace {

struct Values {
  const char* name;
  ValueSizes sizes;
  const char* type = "strings";
};

constexpr Values kValues[] = {{"64–512 B", {64, 512}},
                              {"1–8 KiB", {1 << 10, 8 << 10}},
                              {"64 B–64 KiB", {64, 64 << 10}},
                              {"64–512 B, `Bytes`", {64, 512}, "Bytes"},
                              {"64 B–64 KiB, `Bytes`", {64, 64 << 10}, "Bytes"}};

struct Malloc {
  const char* name;
  const char* preload;
  const char* symbol;  // Shows that it is loaded.
};

constexpr Malloc kMallocs[] = {{"glibc", "", "malloc"},
                               {"jemalloc", "libjemalloc.so.2", "mallctl"},
                               {"tcmalloc", "libtcmalloc_minimal.so.4", "tc_malloc"},
                               {"mimalloc", "libmimalloc.so.2", "mi_malloc"}};

// The rows that were asked for.
struct Choice {
  // Calls `print(allocator, row)` for those of `all`.
  template <class Row, class Print>
  void for_each(std::initializer_list<Row> all, Print print) const {
    for (const Malloc& allocator : allocators) {
      int number = 0;
      for (const Row& row : all) {
        if (++number; rows.empty() || rows.contains(number)) print(allocator, row);
        std::fflush(stdout);
      }
    }
  }

  std::vector<Malloc> allocators;
  std::set<int> rows;
};

Child start(const Malloc& allocator, const char* scenario, const Values& values,
            uint64_t fixed_bytes = 0, int miss_microseconds = 0) {
  return {{"--child", scenario, values.type, std::to_string(values.sizes.least),
           std::to_string(values.sizes.most), std::to_string(fixed_bytes),
           std::to_string(miss_microseconds)},
          allocator.preload};
}

template <class V>
void run_child_with(const std::vector<std::string>& words) {
  if (words[1] == "shift") Child::answer(run_shift<V>(std::stoi(words.at(3))));
  const ValueSizes sizes = {std::stoul(words.at(3)), std::stoul(words.at(4))};
  if (words[1] == "paced") Child::answer(run_squeeze<V>(sizes, Course::kPaced));
  if (words[1] == "unpaced") Child::answer(run_squeeze<V>(sizes, Course::kUnpaced));
  if (words[1] == "late") Child::answer(run_squeeze<V>(sizes, Course::kLate));
  if (words[1] == "slow") Child::answer(run_squeeze<V>(sizes, Course::kSlow));
  if (words[1] == "steady") {
    run_steady<V>(sizes, std::stoull(words.at(5)),
                  std::chrono::microseconds(std::stoi(words.at(6))), Child::answer<Turn>);
  }
}

void run_child(const std::vector<std::string>& words) {
  if (words.at(1) == "has") Child::answer(dlsym(RTLD_DEFAULT, words.at(2).c_str()) != nullptr);
  if (words[1] == "idle") Child::answer(run_idle());
  words.at(2) == "Bytes" ? run_child_with<Bytes>(words) : run_child_with<std::string>(words);
}

void print_shift(const Choice& choice) {
  std::printf(
      "\nUnder a `max_resident` of %d MiB, values shift from under 1 KB to over 100 KB, beside "
      "small sessions\nthat stay in use. Sizes are shares of the limit.\n\n"
      "| Malloc | Values | Threads | Peak resident | Pool, before | After | `malloc_waste` | "
      "Sessions kept |\n|---|---|---|---|---|---|---|---|\n",
      static_cast<int>(kShiftLimit >> 20));
  using Row = std::pair<const char*, int>;
  const auto print_row = [](const Malloc& allocator, const Row& row) {
    const auto& [type, threads] = row;
    const auto run =
        Child({"--child", "shift", type, std::to_string(threads)}, allocator.preload).ask<Shift>();
    std::printf("| %s | %s | %d | %.2f | %.2f | %.2f | %.2f | %.2f |\n", allocator.name, type,
                threads, run.peak_resident, run.heft_before, run.heft_after, run.malloc_waste,
                run.sessions_kept);
  };
  choice.for_each<Row>(
      {{"strings", 4}, {"strings", 32}, {"strings", 200}, {"Bytes", 32}, {"Bytes", 200}},
      print_row);
}

void print_idle(const Choice& choice) {
  std::printf(
      "\nWhat an empty pool accepts under a `max_resident` of %d MiB, in twentieths of that.\n\n"
      "| Malloc | Usage | Largest charge | Largest entry |\n|---|---|---|---|\n",
      static_cast<int>(kIdleLimit >> 20));
  choice.for_each({"idle"}, [](const Malloc& allocator, const char* scenario) {
    const auto run = Child({"--child", scenario}, allocator.preload).ask<Idle>();
    std::printf("| %s | %.2f | %.2f | %.2f |\n", allocator.name, run.usage, run.largest_charge,
                run.largest_entry);
  });
}

void print_squeeze(const Choice& choice) {
  std::printf(
      "\n%d threads load a pool under a `max_resident` of %d MiB. The rest of the process then "
      "grows by half\nof that, and shrinks again. Paced growth takes a second, slow growth five, "
      "and unpaced growth is as fast as one thread\ncan write. A late monitor starts after the "
      "threads. Figures are shares of the limit.\n\n"
      "| Malloc | Values | Course | Peak resident | Pool, full | Squeezed | Grown back | Swing | "
      "Resident, cleared |\n"
      "|---|---|---|---|---|---|---|---|---|\n",
      kFillers, static_cast<int>(kResidentLimit >> 20));
  using Row = std::pair<Values, const char*>;
  const auto print_row = [](const Malloc& allocator, const Row& row) {
    const auto& [values, course] = row;
    const auto run = start(allocator, course, values).ask<Squeeze>();
    std::printf("| %s | %s | %s | %.2f | %.2f | %.2f | %.2f | %.2f | %.2f |\n", allocator.name,
                values.name, course, run.peak_resident, run.full_heft, run.squeezed_heft,
                run.regrown_heft, run.swing, run.emptied_resident);
  };
  choice.for_each<Row>({{kValues[0], "slow"},
                        {kValues[0], "paced"},
                        {kValues[1], "paced"},
                        {kValues[2], "paced"},
                        {kValues[2], "unpaced"},
                        {kValues[2], "late"},
                        {kValues[3], "paced"},
                        {kValues[4], "paced"}},
                       print_row);
}

void add(Turn& sum, const Turn& turn) {
  sum = {sum.requests + turn.requests, sum.seconds + turn.seconds, sum.heft + turn.heft,
         turn.peak_resident};
}

// The two processes take short turns, so that a change in the machine's speed affects both alike.
// The monitor's clock runs on meanwhile, so if anything it trims more often than it would.
void print_steady(const Choice& choice) {
  constexpr int kTurns = 12;
  std::printf(
      "\nThe steady state, beside a pool of the same size that has no monitor.\n\n"
      "| Malloc | Values | A miss takes, µs | Pool | Requests a second | Without | Ratio | "
      "Peak resident without |\n|---|---|---|---|---|---|---|---|\n");
  using Row = std::pair<Values, int>;
  const auto print_row = [](const Malloc& allocator, const Row& row) {
    const auto& [values, microseconds] = row;
    Child monitored = start(allocator, "steady", values, 0, microseconds);
    const uint64_t heft = std::max<uint64_t>(monitored.ask<Turn>().heft, 1);
    Child plain = start(allocator, "steady", values, heft, microseconds);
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
  };
  choice.for_each<Row>(
      {{kValues[0], 0}, {kValues[1], 0}, {kValues[2], 0}, {kValues[2], 20}, {kValues[4], 0}},
      print_row);
}

struct Table {
  const char* name;
  void (*print)(const Choice&);
};

constexpr Table kTables[] = {{"shift", print_shift},
                             {"idle", print_idle},
                             {"squeeze", print_squeeze},
                             {"steady", print_steady}};

// Those that `words` names, or else all. It takes their names out.
template <class T>
std::vector<T> take_named(std::span<const T> all, std::vector<std::string>& words) {
  std::vector<T> named;
  for (const T& each : all) {
    if (std::erase(words, each.name) != 0) named.push_back(each);
  }
  return named.empty() ? std::vector(all.begin(), all.end()) : named;
}

int report_monitor(std::vector<std::string> words) {
  if (!words.empty() && words[0] == "--child") {
    run_child(words);
    return EXIT_FAILURE;  // It is killed once it has answered.
  }
  Choice choice = {take_named<Malloc>(kMallocs, words), {}};
  const std::vector<Table> tables = take_named<Table>(kTables, words);
  for (const std::string& word : words) {
    int row = 0;
    if (!absl::SimpleAtoi(word, &row)) {
      throw std::runtime_error("unknown argument " + word +
                               "; give a malloc, shift, idle, squeeze, steady or a row's number");
    }
    choice.rows.insert(row);
  }

  std::puts("## Memory monitor");
  std::erase_if(choice.allocators, [](const Malloc& allocator) {
    if (Child({"--child", "has", allocator.symbol}, allocator.preload).ask<bool>()) return false;
    std::printf("\n%s is not installed, and is left out.\n", allocator.name);
    return true;
  });
  for (const Table& table : tables) table.print(choice);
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
