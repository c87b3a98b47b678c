// What more or less memory would buy, measured while a pool runs.
//
//   magazine::Profiler profiler(pool);
//   ...
//   const magazine::Profile profile = profiler.profile();
//   std::cout << profile.hit_ratio_at(2 * pool.max_heft());
//
// docs/performance.md says how close its estimates are, and what it costs.

#pragma once

#include "magazine/internal/abi.h"

#include <chrono>
#include <cstdint>
#include <iosfwd>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <vector>

#include "magazine/duration.h"
#include "magazine/scope.h"

namespace magazine {

namespace internal::profiler {
struct Findings;
class Sampler;
}  // namespace internal::profiler

struct ProfilerOptions {
  // About how far back a profile looks, by the pool's clock. It must be more than zero.
  Duration window = std::chrono::minutes(10);
};

struct HotKey {
  std::string key;  // As in a Leak, but one of more than 170 bytes is cut short and ends in "...".
  std::string cache_path;
  double share = 0;  // Of the profile's lookups, from 0 to 1.
};

// Each figure is an estimate, and covers the cache and its descendants.
class Profile {
 public:
  std::string path;               // Empty for a pool, and for a cache with a private pool.
  std::vector<Profile> children;  // In order of creation.

  std::vector<HotKey> hottest;  // Up to 20, the most requested first.

  // About how long its latest victims had gone unused. Empty if none was seen in the window.
  std::optional<std::chrono::nanoseconds> eviction_age;

  // What its lookups would have hit under LRU, with this limit to themselves. From 0 to 1, and 0
  // without lookups.
  double hit_ratio_at(uint64_t heft) const;
  double hit_ratio_at_count(uint64_t count) const;

  // The fields above under the same names, with points of both curves.
  nlohmann::json to_json() const;

  // One page for an operator, with no script or outside file. It shows keys.
  std::string to_html() const;

 private:
  friend struct internal::profiler::Findings;

  std::shared_ptr<const internal::profiler::Findings> findings_;
};

// Says whether more memory would help, and then has a row for each cache.
std::ostream& operator<<(std::ostream& out, const Profile& profile);

// Samples a pool's lookups and writes for as long as it lives, in less than 4 MiB and no thread.
class Profiler {
 public:
  // `pool` is a Pool or a Cache with a private pool, and may be moved or destroyed afterwards.
  // Throws std::invalid_argument for a sub-cache, a pool that has a profiler already, or an
  // invalid option.
  explicit Profiler(const Scope& pool, const ProfilerOptions& options = {});

  // Other threads may go on using the pool. It waits for any that is taking a sample.
  ~Profiler();

  Profiler(const Profiler&) = delete;
  Profiler& operator=(const Profiler&) = delete;

  // May be called from any thread. It holds up no lookup, and takes up to a tenth of a second for
  // each level of the tree of caches.
  Profile profile() const;

 private:
  const std::unique_ptr<internal::profiler::Sampler> sampler_;
};

}  // namespace magazine
