// Prints, as Markdown, how the storage engines fare in a pool beside their own caches.

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <exception>
#include <filesystem>
#include <future>
#include <latch>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "../median.h"
#include "absl/cleanup/cleanup.h"
#include "absl/strings/match.h"
#include "absl/strings/str_format.h"
#include "engines.h"
#include "magazine/pool.h"

namespace magazine::bench {
namespace {

using Clock = std::chrono::steady_clock;
using Path = std::filesystem::path;

constexpr size_t kRoomForAll = 256 << 20;
constexpr size_t kRoomForASixth = 8 << 20;  // The default of LevelDB and RocksDB.
constexpr int kPairs = 31;
constexpr std::chrono::milliseconds kReadingTime{50};

void read_randomly(Database& db, size_t thread, uint32_t rows, int reads, std::mt19937& random) {
  for (int i = 0; i < reads; ++i) db.read(thread, static_cast<uint32_t>(random() % rows));
}

// Reads a second, over all threads, on a database that is opened and warmed for this turn.
double measure(const Engine& engine, const Path& path, Home home) {
  constexpr int kBatch = 256;
  constexpr uint32_t kRowsApart = 8;  // Fewer than a block has.
  const std::unique_ptr<Database> db = engine.open(path, home);
  std::latch warm(static_cast<ptrdiff_t>(home.threads));
  const auto run = [&](size_t thread) {
    std::mt19937 random(thread);
    {
      const absl::Cleanup arrive = [&warm] { warm.arrive_and_wait(); };
      const uint32_t rows = home.bytes == kRoomForAll ? kRows : kRows / 4;
      for (uint32_t row = 0; row < rows; row += kRowsApart) db->read(thread, row);
    }
    const Clock::time_point start = Clock::now();
    double reads = 0;
    for (; Clock::now() - start < kReadingTime; reads += kBatch) {
      read_randomly(*db, thread, kRows, kBatch, random);
    }
    return reads / std::chrono::duration<double>(Clock::now() - start).count();
  };
  std::vector<std::future<double>> threads(home.threads);
  for (size_t i = 0; i < home.threads; ++i) threads[i] = std::async(std::launch::async, run, i);
  double rate = 0;
  for (std::future<double>& thread : threads) rate += thread.get();
  return rate;
}

std::string compare(const Engine& engine, const Path& path, size_t bytes, size_t threads) {
  std::vector<double> own_rates;
  std::vector<double> ratios;
  for (int pair = 0; pair < kPairs; ++pair) {
    Pool pool({.max_bytes = bytes});
    double own = pair % 2 == 0 ? measure(engine, path, {nullptr, bytes, threads}) : 0;
    const double pooled = measure(engine, path, {&pool, bytes, threads});
    if (pair % 2 != 0) own = measure(engine, path, {nullptr, bytes, threads});
    own_rates.push_back(own);
    ratios.push_back(pooled / own);
  }
  return absl::StrFormat("%.2f× of %.2f", median(ratios), median(own_rates) / 1e6);
}

void print_point_reads(const std::vector<Engine>& engines, const Path& folder) {
  absl::PrintF(
      "Random point reads of %d rows of %d bytes: the speed in a pool, as a multiple of the "
      "millions a second with the engine's own cache of the same size. Medians of %d pairs.\n\n"
      "| Engine | All hits, 1 thread | 2 threads | Mostly misses, 1 thread | 2 threads |\n"
      "|---|---|---|---|---|\n",
      kRows, kRowBytes, kPairs);
  for (const Engine& engine : engines) {
    absl::PrintF("| %s |", engine.name);
    for (const size_t bytes : {kRoomForAll, kRoomForASixth}) {
      for (const size_t threads : {size_t{1}, size_t{2}}) {
        absl::PrintF(" %s |", compare(engine, folder / engine.name, bytes, threads));
      }
    }
    absl::PrintF("\n");
  }
}

// The rows that each of two engines reads for a while.
struct Phase {
  uint32_t sqlite_rows;
  uint32_t rocksdb_rows;
};

uint64_t count_misses(const Path& folder, const std::vector<Phase>& phases, uint64_t each_bytes,
                      uint64_t all_bytes) {
  Pool pool({.max_bytes = all_bytes});
  auto first = pool.cache<int>("first", {.max_bytes = each_bytes});
  auto second = pool.cache<int>("second", {.max_bytes = each_bytes});
  const auto sqlite = sqlite_engine().open(folder / sqlite_engine().name, {&first});
  const auto rocksdb = rocksdb_engine().open(folder / rocksdb_engine().name, {&second});
  std::mt19937 random(1);
  for (const Phase& phase : phases) {
    for (int turn = 0; turn < 5000; ++turn) {
      if (phase.sqlite_rows != 0) read_randomly(*sqlite, 0, phase.sqlite_rows, 10, random);
      if (phase.rocksdb_rows != 0) read_randomly(*rocksdb, 0, phase.rocksdb_rows, 10, random);
    }
  }
  return pool.stats().misses;
}

void print_sharing(const Path& folder) {
  constexpr uint64_t kBytes = 16 << 20;
  const auto print = [&](const char* load, const std::vector<Phase>& phases) {
    absl::PrintF("| %s | %d | %d |\n", load, count_misses(folder, phases, kBytes, kBytes),
                 count_misses(folder, phases, kBytes / 2, kBytes));
  };
  absl::PrintF(
      "\nMisses of SQLite and RocksDB in 16 MiB, over 200,000 reads.\n\n"
      "| Load | One budget | Two fixed halves |\n|---|---|---|\n");
  print("Moves between them, 60,000 rows each",
        {{60'000, 0}, {0, 60'000}, {60'000, 0}, {0, 60'000}});
  print("Both busy, on 10,000 and 50,000 rows", {{10'000, 50'000}, {10'000, 50'000}});
  print("Both busy, on 60,000 rows each", {{60'000, 60'000}, {60'000, 60'000}});
}

// `filter` is a part of an engine's name, or empty for the whole report.
void report(const std::string& filter) {
  std::vector<Engine> engines = {leveldb_engine(), rocksdb_engine(),
                                 rocksdb_engine_with_cached_index(), sqlite_engine(),
                                 sqlite_engine_with_short_transactions()};
  std::erase_if(engines, [&](const Engine& each) { return !absl::StrContains(each.name, filter); });
  if (engines.empty()) throw std::invalid_argument("the engines are LevelDB, RocksDB and SQLite");

  std::string folder = std::filesystem::temp_directory_path() / "magazine-engines-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) throw std::runtime_error("cannot make " + folder);
  const absl::Cleanup remove = [&folder] { std::filesystem::remove_all(folder); };
  for (const Engine& engine : engines) engine.create(Path(folder) / engine.name);
  print_point_reads(engines, folder);
  if (filter.empty()) print_sharing(folder);
}

}  // namespace
}  // namespace magazine::bench

int main(int argc, char** argv) {
  try {
    magazine::bench::report(argc > 1 ? argv[1] : "");
  } catch (const std::exception& error) {
    std::fprintf(stderr, "magazine_engines_bench: %s\n", error.what());
    return 1;
  }
}
