// Ours against the peers, and the tables of all the races.

#include <algorithm>
#include <iostream>

#include "absl/strings/str_format.h"
#include "contenders.h"
#include "sections.h"

namespace magazine::bench {
namespace {

// `keys` ids are drawn from, and the cache starts with the first `filled` of them.
void add_peer_race(const std::string& title, uint32_t keys, uint32_t filled, size_t capacity) {
  std::vector<Runner> runners;
  for (const Contender& contender : contenders()) {
    if (contender.make == nullptr) continue;
    const auto prepare = [=, make = contender.make] {
      const Serve serve = make(capacity);
      fill(serve, filled);
      // Until the popular keys are in, a slow cache would be measured on a colder state.
      if (capacity < keys) serve(zipf_ids(keys).last(10 * capacity));
      return Driver(zipf_ids(keys), serve);
    };
    runners.push_back({contender.name, prepare});
  }
  if (capacity >= keys) {
    runners.push_back(
        {kCeiling, [=] { return Driver(zipf_ids(keys), make_read_only_map(filled)); }});
  }
  add_race(title, {1, 2, 8}, Race::Ratio::kSpeedOverBest, runners);
}

void print_speeds(const Race& race, const Race* before) {
  const auto names = [](const Race& of) {
    std::string text;
    for (const Result& result : of.results) text += " " + result.name + " |";
    return text;
  };
  if (before == nullptr || names(*before) != names(race)) {
    std::cout << "\n| Million requests a second (hit %) | Threads |" << names(race)
              << " Ours / best peer |\n|---|";
    for (size_t i = 0; i < race.results.size() + 2; ++i) std::cout << "--:|";
    std::cout << '\n';
  }
  absl::PrintF("| %s | %d |", race.title, race.threads);
  for (const Result& result : race.results) {
    absl::PrintF(" %.1f (%.*f) |", result.per_second / 1e6, result.hit_percent == 100 ? 0 : 1,
                 result.hit_percent);
  }
  const std::optional<double> ratio = speed_over_best(race);
  std::cout << (ratio ? absl::StrFormat(" **%.2f×** |\n", *ratio) : " |\n");
}

void print_costs(const Race& race, const Race* before) {
  if (before == nullptr || before->ratio != race.ratio) {
    std::cout << "\n| Cost | Threads | Case | ns a request | Hit % | Over the first case |\n"
                 "|---|--:|---|--:|--:|--:|\n";
  }
  for (const Result& result : race.results) {
    absl::PrintF("| %s | %d | %s | %.1f | %.1f | %.2f× |\n", race.title, race.threads, result.name,
                 1e9 / result.per_second, result.hit_percent,
                 race.results.front().per_second / result.per_second);
  }
}

}  // namespace

void add_peer_races() {
  for (const Contender& contender : contenders()) {
    if (contender.make == nullptr)
      std::cout << contender.name << " was not found, and is left out.\n";
  }
  // A tenth to spare, so that the caches with shards evict nothing where all should be hits.
  add_peer_race("Zipf hits, 100k entries", 100'000, 100'000, 110'000);
  add_peer_race("Zipf hits, 1M entries", 1'000'000, 1'000'000, 1'100'000);
  add_peer_race("One hot key", 1, 1000, 110'000);
  add_peer_race("Zipf misses, 1M keys in 100k", 1'000'000, 100'000, 100'000);
}

std::optional<double> speed_over_best(const Race& race) {
  double best = 0;
  for (const Result& result : race.results) {
    if (result.name != kOurs && result.name != kCeiling) best = std::max(best, result.per_second);
  }
  if (race.results.front().name != kOurs || best == 0) return std::nullopt;
  return race.results.front().per_second / best;
}

void print_races(const std::vector<Race>& races) {
  const Race* before = nullptr;
  for (const Race& race : races) {
    (race.ratio == Race::Ratio::kSpeedOverBest ? print_speeds : print_costs)(race, before);
    before = &race;
  }
}

}  // namespace magazine::bench
