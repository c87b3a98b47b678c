// magazine_pages_bench [residence|speed]: Bytes beside strings, under glibc and jemalloc.

#include <algorithm>
#include <array>
#include <cstdio>
#include <exception>
#include <string>
#include <vector>

#include "../median.h"
#include "../monitor/child.h"
#include "absl/strings/str_format.h"
#include "scenarios.h"

namespace magazine::bench::pages {
namespace {

struct Malloc {
  const char* name;
  const char* library;
};
constexpr std::array<Malloc, 2> kMallocs = {{{"glibc", ""}, {"jemalloc", "libjemalloc.so.2"}}};

struct Race {
  const char* name;
  Request request;
  Sizes sizes;
};
constexpr std::array<Race, 6> kRaces = {{{"Hits", Request::kHit, kSmall},
                                         {"Inserts", Request::kInsert, kSmall},
                                         {"Inserts", Request::kInsert, kMedium},
                                         {"Inserts", Request::kInsert, kLarge},
                                         {"Overwrites", Request::kOverwrite, kSmall},
                                         {"Overwrites", Request::kOverwrite, kMixed}}};

void report_residence() {
  absl::PrintF("\nShares of a limit of %d MiB, with 32 threads. The values are of", kLimit >> 20);
  for (const Sizes& sizes : kPhases) absl::PrintF(" %s;", sizes.name);
  absl::PrintF(
      "\n\n| Values | malloc | Peak resident | Cached after each phase | Hot keys hit | "
      "At a quarter of the limit | After `clear()` |\n|---|---|--:|---|--:|--:|--:|\n");
  for (const char* type : {"Bytes", "std::string"}) {
    for (const Malloc& malloc : kMallocs) {
      const auto result = Child({"child", type}, malloc.library).ask<Residence>();
      absl::PrintF("| `%s` | %s | %.2f |", type, malloc.name, result.peak);
      for (const double cached : result.cached) absl::PrintF(" %.2f", cached);
      absl::PrintF(" | %.0f%% | %.2f | %.2f |\n", 100 * result.hot_hits, result.after_lowering,
                   result.after_clear);
      std::fflush(stdout);
    }
  }
}

double speed_over_strings(size_t race, int threads, const Malloc& malloc) {
  constexpr size_t kPairs = 7;
  const auto start = [&](const char* type) {
    return Child({"child", type, std::to_string(race), std::to_string(threads)}, malloc.library);
  };
  Child bytes = start("Bytes");
  bytes.ask<double>();
  Child strings = start("std::string");
  strings.ask<double>();
  std::vector<double> ratios(kPairs);
  for (double& ratio : ratios) {
    ratio = bytes.ask<double>();
    ratio /= strings.ask<double>();
  }
  return median(ratios);
}

void report_speed() {
  absl::PrintF(
      "\n| Speed of `Bytes` over strings, on 1 / 2 / 16 threads | Sizes | glibc | jemalloc |\n"
      "|---|---|--:|--:|\n");
  for (size_t race = 0; race < kRaces.size(); ++race) {
    absl::PrintF("| %s | %s |", kRaces.at(race).name, kRaces.at(race).sizes.name);
    for (const Malloc& malloc : kMallocs) {
      for (const int threads : {1, 2, 16}) {
        absl::PrintF(" %.2f %s", speed_over_strings(race, threads, malloc),
                     threads < 16 ? "/" : "|");
      }
    }
    absl::PrintF("\n");
    std::fflush(stdout);
  }
}

template <class V>
void run_as_child(const std::vector<std::string>& arguments) {
  if (arguments.size() == 2) return void(Child::answer(measure_residence<V>()));
  const Race& race = kRaces.at(std::stoul(arguments.at(2)));
  take_turns<V>(race.request, race.sizes, std::stoi(arguments.at(3)));
}

int run(const std::vector<std::string>& arguments) {
  const std::string only = arguments.empty() ? "" : arguments[0];
  if (only == "child") {
    arguments.at(1) == "Bytes" ? run_as_child<Bytes>(arguments)
                               : run_as_child<std::string>(arguments);
    return 0;
  }
  if (arguments.size() > 1 || !(only.empty() || only == "residence" || only == "speed")) {
    std::fputs("Usage: magazine_pages_bench [residence|speed]\n", stderr);
    return 2;
  }
  if (only != "speed") report_residence();
  if (only != "residence") report_speed();
  return 0;
}

}  // namespace
}  // namespace magazine::bench::pages

int main(int argc, char** argv) {
  try {
    return magazine::bench::pages::run({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "magazine_pages_bench: %s\n", error.what());
    return 1;
  }
}
