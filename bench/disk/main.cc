// magazine_disk_bench [race|restart]: a Disk beside RocksDB and SQLite, and the time of a restart.
// Its files go in a new folder in $TMPDIR or /tmp, and take up to 3 GiB.

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <exception>
#include <numeric>
#include <random>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "../../tests/disk/scratch_folder.h"
#include "../median.h"
#include "absl/strings/str_format.h"
#include "magazine/disk.h"
#include "magazine/pool.h"
#include "tiers.h"

namespace magazine::bench::disk {
namespace {

using test::ScratchFolder;

constexpr uint64_t kMemoryForValues = 32 << 20;
constexpr uint64_t kMemoryForEachKey = 32;  // What a Disk's index may take.
constexpr int kTurns = 5;

template <class Work>
double seconds_for(Work work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

std::string random_bytes(size_t size) {
  std::mt19937 random(1);
  std::string bytes(size, '\0');
  for (char& byte : bytes) byte = static_cast<char>(random());
  return bytes;
}

void drop_from_page_cache(const ScratchFolder& folder) {
  for (const auto& file : std::filesystem::directory_iterator(folder.path())) {
    const int descriptor = ::open(file.path().c_str(), O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) continue;  // A compaction has deleted it.
    ::fdatasync(descriptor);
    ::posix_fadvise(descriptor, 0, 0, POSIX_FADV_DONTNEED);
    ::close(descriptor);
  }
}

// A virtual machine may have to ask its host for pages that it has not used lately. This spares
// each contender that, which would otherwise fall on whichever follows a pause.
void warm_up_memory() {
  const std::string used(size_t{1} << 30, 'x');
  asm volatile("" : : "r"(used.data()) : "memory");
}

// Each a second.
using Rates = std::array<double, 3>;
constexpr std::array<const char*, 3> kRateNames = {"Inserts", "Hits in the page cache",
                                                   "Hits on the device"};

// No key is loaded twice, so none is a hit in memory.
Rates take_turn(decltype(&with_disk) make, size_t size) {
  warm_up_memory();
  const ScratchFolder folder;
  const uint64_t keys = 10 * kMemoryForValues / size;
  const auto tiers =
      make({folder.path(), kMemoryForValues + (keys * kMemoryForEachKey), keys, size});
  std::string value = random_bytes(size);
  const double inserting = seconds_for([&] {
    for (uint64_t key = 0; key < keys; ++key) {
      std::memcpy(value.data(), &key, sizeof(key));
      tiers->put(key, value);
    }
    tiers->spill();
  });

  std::vector<uint64_t> order(keys);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::shuffle(order, std::mt19937(1));
  const auto rate_of_loading = [&](std::span<const uint64_t> some) {
    return static_cast<double>(some.size()) / seconds_for([&] {
             for (const uint64_t key : some) {
               if (tiers->load(key) != size) throw std::runtime_error("a tier has lost a value");
             }
           });
  };
  const double warm = rate_of_loading(std::span(order).first(std::min<size_t>(keys / 2, 300'000)));
  drop_from_page_cache(folder);
  const double cold = rate_of_loading(std::span(order).last(std::min<size_t>(keys / 4, 3000)));
  return {static_cast<double>(keys) / inserting, warm, cold};
}

void report_race() {
  std::puts(
      "\n| Thousands a second | Value bytes | `Disk` | RocksDB | SQLite | Ours over the better |\n"
      "|---|--:|--:|--:|--:|--:|");
  for (const size_t size : {200U, 4U << 10, 100U << 10}) {
    std::array<std::vector<Rates>, 3> turns;
    for (int turn = 0; turn < kTurns; ++turn) {
      turns[0].push_back(take_turn(with_disk, size));
      turns[1].push_back(take_turn(with_rocksdb, size));
      turns[2].push_back(take_turn(with_sqlite, size));
    }
    for (size_t row = 0; row < kRateNames.size(); ++row) {
      const auto of = [&](size_t contender) {
        std::vector<double> rates;
        for (const Rates& turn : turns.at(contender)) rates.push_back(turn.at(row) / 1000);
        return median(rates);
      };
      absl::PrintF("| %s | %d | %.1f | %.1f | %.1f | %.2f |\n", kRateNames.at(row), size, of(0),
                   of(1), of(2), of(0) / std::max(of(1), of(2)));
    }
    std::fflush(stdout);
  }
}

// One run of a program whose memory holds all its entries.
struct Run {
  explicit Run(const ScratchFolder& folder)
      : disk(Disk::open(folder.path(), {.max_bytes = uint64_t{8} << 30}).value()) {
    if (!disk.attach(cache).ok()) throw std::runtime_error("cannot attach");
  }

  Pool pool{{.max_bytes = uint64_t{8} << 30}};
  Cache<Bytes> cache = pool.cache<Bytes>("values");
  Disk disk;
};

double seconds_to_insert(Cache<Bytes>& cache, uint64_t count, const std::string& value) {
  return seconds_for([&] {
    for (uint64_t key = 0; key < count; ++key) cache.put(key, value);
  });
}

void report_restart(uint64_t count) {
  const std::string value = random_bytes(200);
  const ScratchFolder folder;
  std::optional<Run> run(std::in_place, folder);
  const double inserting = seconds_to_insert(run->cache, count, value);
  const double saving = seconds_for([&] { run->disk.close().IgnoreError(); });
  run.reset();
  const double opening = seconds_for([&] { run.emplace(folder); });
  if (run->cache.count() != count) throw std::runtime_error("a restart has lost entries");

  constexpr uint64_t kQueue = 16 << 20;
  const auto each = [count](uint64_t bytes) {
    return static_cast<double>(bytes) / static_cast<double>(count);
  };
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  absl::PrintF("| %d | %.2f s | %.1f | %.1f | %.2f | %.1f | %.0f |\n", count, inserting,
               saving / inserting, opening / inserting,
               each(run->disk.stats().bytes) / static_cast<double>(value.size()),
               each(run->pool.heft() - run->cache.heft() - kQueue),
               each(static_cast<uint64_t>(usage.ru_maxrss) << 10));
  run->cache.close();
}

void report_restarts() {
  std::puts(
      "\n| Entries of 200 bytes | Inserting them | Saving, over that | Opening, over that | "
      "Bytes of log for each of value | Index bytes each | Peak resident bytes each |\n"
      "|--:|--:|--:|--:|--:|--:|--:|");
  report_restart(1'000'000);
  report_restart(10'000'000);
}

}  // namespace
}  // namespace magazine::bench::disk

int main(int argc, char** argv) {
  const std::string_view only = argc > 1 ? argv[1] : "";
  if (argc > 2 || !(only.empty() || only == "race" || only == "restart")) {
    std::fputs("Usage: magazine_disk_bench [race|restart]\n", stderr);
    return 2;
  }
  try {
    if (only != "race") magazine::bench::disk::report_restarts();
    if (only != "restart") magazine::bench::disk::report_race();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "magazine_disk_bench: %s\n", error.what());
    return 1;
  }
}
