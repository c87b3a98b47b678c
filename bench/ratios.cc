// Ours against the peers, and the tables of all the races.

#include <algorithm>
#include <iostream>

#include "absl/strings/str_format.h"
#include "contenders.h"
#include "sections.h"

namespace magazine::bench {
namespace {

constexpr uint32_t kRoom = 100'000;

// Races the contenders that have `make`, each put to work by `drive`.
void add_peer_race(const std::string& title, Contender::Make Contender::* make, size_t capacity,
                   const std::function<Driver(const Serve&)>& drive) {
  std::vector<Runner> runners;
  for (const Contender& contender : contenders()) {
    if (const Contender::Make make_cache = contender.*make) {
      runners.push_back({contender.name, [=] { return drive(make_cache(capacity)); }});
    }
  }
  add_race(title, {1, 2, kMostWorkers}, Race::Ratio::kSpeedOverBest, runners);
}

// `keys` ids are drawn from, and the cache starts with the first `filled` ids.
void add_hit_race(const std::string& title, uint32_t keys, uint32_t filled, size_t capacity) {
  const auto drive = [=](const Serve& serve) {
    fill(serve, filled);
    return Driver(zipf_ids(keys), serve);
  };
  add_peer_race(title, &Contender::make, capacity, drive);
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

void print_scaling(const Race& race, const std::vector<Race>& races) {
  const Race& first = *std::ranges::find(races, race.title, &Race::title);
  if (&first == &race) {
    std::cout << "\n| Scaling | Threads | Case | ns a request | Speed over one thread's |\n"
                 "|---|--:|---|--:|--:|\n";
  }
  for (const Result& result : race.results) {
    absl::PrintF("| %s | %d | %s | %.1f |", race.title, race.threads, result.name,
                 1e9 / result.per_second);
    if (first.threads == 1 && race.threads > 1) {
      const auto alone = std::ranges::find(first.results, result.name, &Result::name);
      if (alone != first.results.end()) {
        absl::PrintF(" **%.2f×**", result.per_second / alone->per_second);
      }
    }
    std::cout << " |\n";
  }
}

}  // namespace

void print_peers() {
  std::cout << "\n| Peer | Version |\n|---|---|\n";
  for (const Contender& contender : contenders()) {
    if (contender.make == nullptr) {
      absl::PrintF("| %s | not found, and left out |\n", contender.name);
    } else if (!contender.version.empty()) {
      absl::PrintF("| %s | %s |\n", contender.name, contender.version);
    }
  }
}

void add_peer_races() {
  // A tenth to spare, so that the caches with shards evict nothing where all should be hits.
  add_hit_race("Zipf hits, 100k entries", 100'000, 100'000, 110'000);
  add_hit_race("Zipf hits, 1M entries", 1'000'000, 1'000'000, 1'100'000);
  add_hit_race("One hot key", 1, 1000, 110'000);
  add_peer_race("Zipf misses, 1M keys in 100k", &Contender::make, kRoom,
                [](const Serve& serve) { return on_zipf_misses(serve, 1'000'000, kRoom); });
  const auto only_misses = [](const Serve& serve) { return on_only_misses(serve, kRoom); };
  add_peer_race("Only misses", &Contender::make, kRoom, only_misses);
  add_peer_race("Only misses, a sub-cache for each thread, unequal hefts", &Contender::make_unequal,
                kRoom, only_misses);
}

std::optional<double> speed_over_best(const Race& race) {
  double best = 0;
  for (const Result& result : race.results) {
    if (result.name != kOurs) best = std::max(best, result.per_second);
  }
  if (race.results.front().name != kOurs || best == 0) return std::nullopt;
  return race.results.front().per_second / best;
}

void print_races(const std::vector<Race>& races) {
  const Race* before = nullptr;
  for (const Race& race : races) {
    switch (race.ratio) {
      case Race::Ratio::kSpeedOverBest:
        print_speeds(race, before);
        break;
      case Race::Ratio::kCostOverFirst:
        print_costs(race, before);
        break;
      case Race::Ratio::kSpeedOverOneThread:
        print_scaling(race, races);
        break;
    }
    before = &race;
  }
}

}  // namespace magazine::bench
