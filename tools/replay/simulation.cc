#include "replay/simulation.h"

#include <algorithm>
#include <exception>
#include <optional>
#include <stdexcept>
#include <string>
#include <variant>

#include "magazine/cache.h"
#include "magazine/pool.h"
#include "replay/reader/trace_reader.h"

namespace magazine::replay {
namespace {

// Further reads of one key in a row are taken to end as the last did.
constexpr uint64_t kMostPlayedRepeats = 100;

class SimulatedPool {
 public:
  SimulatedPool(const Options& options, uint64_t limit, Policy policy)
      : pool_(options.limit_kind == LimitKind::kCount ? PoolOptions{.max_count = limit}
                                                      : PoolOptions{.max_heft = limit}),
        costs_(options.costs),
        run_{.policy = policy, .limit = limit, .files = {}, .total = {}} {
    costs_.resize(options.files.size(), 1);
    run_.files.resize(options.files.size());
    for (size_t file = 0; file < options.files.size(); ++file) {
      caches_.push_back(pool_.cache<std::monostate>(std::to_string(file),
                                                    {.policy = policy, .miss_cost = costs_[file]}));
    }
  }

  void play(size_t file, const Request& request) {
    if (request.verb == Verb::kRead) {
      read(file, request);
    } else if (request.verb == Verb::kStore) {
      caches_[file].put(request.key, std::monostate{}, request.heft.value_or(0));
    } else if (request.verb == Verb::kErase) {
      caches_[file].erase(request.key);
    }
  }

  Run result() const {
    Run run = run_;
    run.total = {.resident_count = pool_.count(), .resident_heft = pool_.heft()};
    for (size_t file = 0; file < caches_.size(); ++file) {
      Tally& tally = run.files[file];
      tally.resident_count = caches_[file].count();
      tally.resident_heft = caches_[file].heft();
      tally.cost = static_cast<double>(tally.requests - tally.hits) * costs_[file];
      run.total.requests += tally.requests;
      run.total.hits += tally.hits;
      run.total.cost += tally.cost;
    }
    return run;
  }

 private:
  void read(size_t file, const Request& request) {
    if (__builtin_add_overflow(reads_, request.repeats, &reads_)) {
      throw std::overflow_error("the repeats add up to more than 64 bits hold");
    }
    Tally& tally = run_.files[file];
    tally.requests += request.repeats;
    const uint64_t played = std::min(request.repeats, kMostPlayedRepeats);
    bool is_hit = false;
    for (uint64_t i = 0; i < played; ++i) {
      is_hit =
          !caches_[file].hold(request.key, std::monostate{}, request.heft.value_or(0)).created();
      if (is_hit) ++tally.hits;
    }
    if (is_hit) tally.hits += request.repeats - played;
  }

  Pool pool_;
  std::vector<Cache<std::monostate>> caches_;
  std::vector<double> costs_;
  Run run_;
  uint64_t reads_ = 0;
};

// False once the trace has ended.
bool play_next(TraceReader& trace, size_t file, std::vector<SimulatedPool>& pools) {
  const std::optional<Request> request = trace.next();
  if (!request) return false;
  try {
    for (SimulatedPool& pool : pools) pool.play(file, *request);
  } catch (const std::exception& refusal) {  // too long a key, or a sum beyond 64 bits
    trace.fail(refusal.what());
  }
  return true;
}

std::optional<double> fraction_read(const std::vector<TraceReader>& traces) {
  double read = 0;
  double size = 0;
  for (const TraceReader& trace : traces) {
    if (!trace.file().size()) return std::nullopt;
    read += static_cast<double>(trace.file().bytes_read());
    size += static_cast<double>(*trace.file().size());
  }
  return read <= size ? std::optional(read / size) : std::nullopt;  // a log may still be growing
}

}  // namespace

std::vector<Run> simulate(const Options& options, Progress& progress, std::ostream& notes) {
  std::vector<TraceReader> traces;
  std::vector<size_t> unfinished;
  for (const std::string& path : options.files) {
    unfinished.push_back(traces.size());
    traces.emplace_back(path, options.format, notes);
  }
  std::vector<SimulatedPool> pools;
  for (const uint64_t limit : options.limits) {
    for (const Policy policy : options.policies) pools.emplace_back(options, limit, policy);
  }

  for (uint64_t requests = 0; !unfinished.empty();) {
    for (auto file = unfinished.begin(); file != unfinished.end();) {
      if (!play_next(traces[*file], *file, pools)) {
        file = unfinished.erase(file);
        continue;
      }
      ++file;
      if (progress.is_due(++requests)) progress.show(requests, fraction_read(traces));
    }
  }

  std::vector<Run> runs;
  runs.reserve(pools.size());
  for (const SimulatedPool& pool : pools) runs.push_back(pool.result());
  return runs;
}

}  // namespace magazine::replay
