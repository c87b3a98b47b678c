#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_format.h"
#include "benchmark/benchmark.h"
#include "machine.h"
#include "sections.h"

namespace magazine::bench {
namespace {

void print_usage() {
  std::cout << R"(usage: magazine_bench [SECTION...] [--svg=FILE] [Google Benchmark flags]

Sections, all of them by default:
  speed         requests a second beside the peers, and the cost of each feature
  scaling       each kind of write on 1, 2 and 8 threads
  instructions  for each kind of request, counted by callgrind
  memory        bytes and time for an entry at three sizes
  latency       percentiles while the pool grows, and invalidate beside erase_if
  isolation     what one user of a pool can cost the others, in time and memory
  hit-ratio     of each policy with 2 and 8 threads, against one thread and exact_recency
  profiler      a Profiler's error against real LRU pools, and what it costs a request
  bytes         what byte pools take from malloc, their speed, and what miss_cost saves
  pages         resident size and speed of Bytes, beside strings under glibc and jemalloc
  tenants       what quiet tenants hit beside a hog, and a miss among 10,000
  monitor       resident size and speed under a MemoryMonitor, with four mallocs
  disk          a Disk beside RocksDB and SQLite as second tiers, and the time of a restart
  engines       LevelDB, RocksDB and SQLite in a pool, beside their own caches

--svg=FILE   also draws the speed ratios
For example: magazine_bench speed --benchmark_filter='Zipf hits, 100k' --benchmark_repetitions=3
)";
}

void report_races(const std::string& svg_path) {
  const double before = core_to_core_nanoseconds();
  const std::vector<Race> races = run_races();
  print_races(races);
  absl::PrintF(
      "\nOne core saw another's write after %.0f ns before these runs, and %.0f ns after.\n",
      before, core_to_core_nanoseconds());
  if (!svg_path.empty() && !(std::ofstream(svg_path) << races_as_svg(races) << std::flush)) {
    throw std::runtime_error("cannot write " + svg_path);
  }
}

void run_program_beside_this(const char* name) {
  std::fflush(stdout);
  std::string program = std::filesystem::read_symlink("/proc/self/exe").replace_filename(name);
  std::vector<char*> arguments = {program.data(), nullptr};
  pid_t child = 0;
  int status = 0;
  if (posix_spawn(&child, program.c_str(), nullptr, nullptr, arguments.data(), environ) != 0 ||
      waitpid(child, &status, 0) != child || status != 0) {
    throw std::runtime_error(program + " failed, or was not built");
  }
}

void run(const std::vector<std::string>& arguments) {
  const std::set<std::string> known = {"speed",     "scaling", "memory",  "latency", "isolation",
                                       "hit-ratio", "bytes",   "monitor", "engines", "instructions",
                                       "profiler",  "pages",   "tenants", "disk"};
  std::set<std::string> sections;
  std::string svg_path;
  for (const std::string& argument : arguments) {
    if (argument.starts_with("--svg=")) {
      svg_path = argument.substr(argument.find('=') + 1);
    } else if (known.contains(argument)) {
      sections.insert(argument);
    } else {
      throw std::invalid_argument("unknown argument " + argument + "; try --help");
    }
  }
  if (sections.empty()) sections = known;
  if (sections.contains("isolation")) report_isolation();
  if (sections.contains("memory") || sections.contains("speed")) print_peers();
  if (sections.contains("memory")) report_memory();
  if (sections.contains("speed")) {
    add_peer_races();
    add_feature_races();
    add_batch_races();
  }
  if (sections.contains("scaling")) add_scaling_races();
  if (sections.contains("speed") || sections.contains("scaling")) report_races(svg_path);
  if (sections.contains("hit-ratio")) report_hit_ratio();
  if (sections.contains("profiler")) report_profiler();
  if (sections.contains("latency")) report_latency();
  if (sections.contains("instructions")) run_program_beside_this("magazine_instructions");
  if (sections.contains("bytes")) run_program_beside_this("magazine_bytes_bench");
  if (sections.contains("pages")) run_program_beside_this("magazine_pages_bench");
  if (sections.contains("tenants")) run_program_beside_this("magazine_tenants_bench");
  if (sections.contains("monitor")) run_program_beside_this("magazine_monitor_bench");
  if (sections.contains("disk")) run_program_beside_this("magazine_disk_bench");
  if (sections.contains("engines")) run_program_beside_this("magazine_engines_bench");
}

}  // namespace
}  // namespace magazine::bench

int main(int argc, char** argv) {
  // Defaults go first, so that the caller's flags override them.
  std::string interleave = "--benchmark_enable_random_interleaving=true";
  std::string repetitions = "--benchmark_repetitions=7";
  std::vector<char*> arguments = {argv[0], interleave.data(), repetitions.data()};
  arguments.insert(arguments.end(), argv + 1, argv + argc);
  int count = static_cast<int>(arguments.size());
  benchmark::Initialize(&count, arguments.data(), magazine::bench::print_usage);
  try {
    magazine::bench::run({arguments.begin() + 1, arguments.begin() + count});
  } catch (const std::exception& error) {
    std::cerr << "magazine_bench: " << error.what() << '\n';
    return 1;
  }
}
