// Instructions a request, counted by callgrind. Unlike times, they do not depend on the host's
// noise.

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>
#include <valgrind/callgrind.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "../workload.h"
#include "magazine/pool.h"

namespace magazine::bench::instructions {
namespace {

constexpr const char* kUsage = R"(usage: magazine_instructions [--check | ROW]

Counts every row under callgrind, and leaves each profile beside this program.
--check   also fails if a row is a tenth above its recorded count
ROW       only runs that row, for: valgrind --tool=callgrind --instr-atstart=no
)";

constexpr uint64_t kRoom = 20'000;

// Whole turns of the cache, so that work done once in many requests is counted at its true share.
constexpr uint64_t kWarmUp = 10 * kRoom;
constexpr uint64_t kCounted = 3 * kRoom;

constexpr std::chrono::hours kAge{1};

// Takes ids from `first` on, and starts again after `keys` of them.
template <class Request>
[[gnu::noinline]] uint64_t count_created(const Request& request, uint64_t first, uint64_t keys,
                                         uint64_t requests) {
  uint64_t created = 0;
  for (uint64_t done = 0; done < requests; done += keys) {
    for (uint64_t id = first; id < first + keys; ++id) created += request(id) ? 1U : 0U;
  }
  return created;
}

enum class Keys : uint8_t { kCached, kNew };

// `request(id)` returns whether it made an entry, as all must or none.
template <class Request>
void measure(Keys keys, bool creates, const Request& request) {
  const bool is_new = keys == Keys::kNew;
  count_created(request, 0, is_new ? kWarmUp : kRoom, kWarmUp);
  CALLGRIND_START_INSTRUMENTATION;
  const uint64_t created =
      count_created(request, is_new ? kWarmUp : 0, is_new ? kCounted : kRoom, kCounted);
  CALLGRIND_STOP_INSTRUMENTATION;
  if (created != (creates ? kCounted : 0)) throw std::logic_error("hits and misses were mixed");
}

template <class V>
[[gnu::always_inline]] inline bool use(const Entry<V>& entry) {
  asm volatile("" : : "r"(&*entry));
  return entry.created();
}

Cache<uint64_t> sub_cache(const CacheOptions& options = {}) {
  return Pool({.max_count = kRoom}).cache<uint64_t>("bench", options);
}

void holds(Keys keys, Cache<uint64_t> cache) {
  measure(keys, keys == Keys::kNew,
          [&](uint64_t id) { return use(cache.hold(BenchKey(id).bytes(), id)); });
}

void misses_with_on_remove() {
  Cache<uint64_t> cache = sub_cache();
  cache.on_remove([](const Key& /*key*/, uint64_t& /*value*/, Cause /*cause*/) {});
  holds(Keys::kNew, std::move(cache));
}

void loads() {
  Pool pool({.max_bytes = uint64_t{1} << 30});
  Cache<std::string> cache = pool.cache<std::string>("bench");
  const auto request = [&](uint64_t id) {
    return use(cache.load(BenchKey(id).bytes(), [] { return std::string(100, 'x'); }).value());
  };
  // The same room as in the other rows, whatever an entry weighs.
  request(UINT64_MAX / 2);
  pool.set_max_heft(kRoom * pool.heft());
  measure(Keys::kNew, true, request);
}

// The tags are made beforehand, so that only the cache's work is counted.
void puts_with_tags(size_t count) {
  Cache<uint64_t> cache = sub_cache();
  std::vector<Item<uint64_t>> items(2 * kRoom);
  for (size_t i = 0; i < items.size() * count; ++i)
    items[i / count].tags.push_back(Key::of("row", i));
  measure(Keys::kNew, true, [&](uint64_t id) {
    return use(cache.put(BenchKey(id).bytes(), items[id % items.size()]));
  });
}

void overwrites() {
  Cache<uint64_t> cache = sub_cache();
  measure(Keys::kCached, true,
          [&](uint64_t id) { return use(cache.put(BenchKey(id).bytes(), id)); });
}

struct Row {
  const char* name;
  const char* title;
  int recorded;  // With g++ 12 and glibc 2.36 on x86-64. Lower it when the row gets shorter.
  void (*run)();
};

constexpr Row kRows[] = {
    {"hit", "Hit", 258, [] { holds(Keys::kCached, sub_cache()); }},
    {"hit-age", "Hit with `max_age`", 340,
     [] { holds(Keys::kCached, sub_cache({.max_age = kAge})); }},
    {"miss", "Miss", 1287, [] { holds(Keys::kNew, sub_cache()); }},
    {"miss-age", "Miss with `max_age`", 1554,
     [] { holds(Keys::kNew, sub_cache({.max_age = kAge})); }},
    {"miss-on-remove", "Miss with `on_remove`", 1767, misses_with_on_remove},
    {"miss-adaptive", "Adaptive miss", 2093,
     [] { holds(Keys::kNew, sub_cache({.policy = Policy::kAdaptive})); }},
    {"load", "`load` of a 100-byte string in a byte pool", 2293, loads},
    {"put", "`put` over a cached key", 914, overwrites},
    {"no-tag", "`put` of a new key in an `Item`", 1100, [] { puts_with_tags(0); }},
    {"one-tag", "The same with a tag of its own", 1900, [] { puts_with_tags(1); }},
    {"five-tags", "The same with five", 3900, [] { puts_with_tags(5); }},
};

double instructions_a_request(const Row& row) {
  const std::string self = std::filesystem::read_symlink("/proc/self/exe");
  const std::string profile = self + "." + row.name + ".callgrind";
  std::vector<std::string> words = {"valgrind",
                                    "--quiet",
                                    "--tool=callgrind",
                                    "--instr-atstart=no",
                                    "--callgrind-out-file=" + profile,
                                    self,
                                    row.name};
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  pid_t child = 0;
  int status = 0;
  if (posix_spawnp(&child, arguments[0], nullptr, nullptr, arguments.data(), environ) != 0 ||
      waitpid(child, &status, 0) != child || status != 0) {
    throw std::runtime_error(std::string(row.name) + " failed, or valgrind is not installed");
  }
  std::ifstream file(profile);
  for (std::string line; std::getline(file, line);) {
    if (!line.starts_with("totals: ")) continue;
    if (const double total = std::stod(line.substr(line.find(' '))); total > 0) {
      return total / kCounted;
    }
  }
  throw std::runtime_error("nothing was counted in " + profile);
}

void report(bool check) {
  std::string grown;
  std::printf("\n| Request | Row | Instructions | Recorded | Change |\n|---|---|--:|--:|--:|\n");
  for (const Row& row : kRows) {
    const double count = instructions_a_request(row);
    const double change = count / row.recorded - 1;
    std::printf("| %s | %s | %.0f | %d | %+.1f%% |\n", row.title, row.name, count, row.recorded,
                100 * change);
    std::fflush(stdout);
    if (change >= 0.1) grown.append(" ").append(row.name);
  }
  if (check && !grown.empty()) throw std::runtime_error("a tenth above the record:" + grown);
}

int run(const std::vector<std::string_view>& arguments) {
  if (arguments.empty() || arguments == std::vector<std::string_view>{"--check"}) {
    report(!arguments.empty());
    return 0;
  }
  const auto* row = std::ranges::find(kRows, arguments[0], &Row::name);
  if (arguments.size() == 1 && row != std::end(kRows)) {
    row->run();
    return 0;
  }
  std::fprintf(stderr, "%s\nRows:", kUsage);
  for (const Row& known : kRows) std::fprintf(stderr, " %s", known.name);
  std::fprintf(stderr, "\n");
  return 2;
}

}  // namespace
}  // namespace magazine::bench::instructions

int main(int argc, char** argv) {
  try {
    return magazine::bench::instructions::run({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "magazine_instructions: %s\n", error.what());
    return 1;
  }
}
