// Three subsystems on one pool. Nothing here knows about HTTP.

#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "magazine/disk.h"
#include "magazine/pool.h"
#include "magazine/resource_cache.h"
#include "server/folder.h"
#include "server/logins.h"
#include "server/prime_table.h"
#include "server/redis_logins.h"

namespace example {

// Every method may be called from any thread. One of a subsystem that is shut down is Unavailable.
class Service {
 public:
  // The pool is a byte pool. With `redis`, logins are shared with the other servers that use it.
  Service(magazine::Pool& pool, File folder,
          const std::optional<RedisOptions>& redis = std::nullopt);
  ~Service() { save().IgnoreError(); }

  // Brings back the query results that the last run saved in this folder, and says what it found.
  // Call it before any request, and save() after the last.
  absl::StatusOr<std::string> restore(const std::string& cache_dir);
  absl::Status save();

  // "tokens": logins that expire after 15 minutes without use.
  absl::StatusOr<std::string> log_in(const std::string& user);
  absl::StatusOr<std::string> user_of(const std::string& token);
  absl::Status log_out(const std::string& token);

  // "queries": how many primes lie in a range, as {"from": 1, "to": 1000}. Each is worked out once.
  absl::StatusOr<std::string> query(const std::string& json);

  // Leaves a prime out of all later counts, until the process ends.
  absl::Status strike(const std::string& prime);

  // "files": the contents of a file in the folder, through at most 16 cached descriptors.
  absl::StatusOr<std::string> read_file(const std::string& path);

  // Closes one subsystem, and says who still holds its entries.
  absl::StatusOr<magazine::Audit> shut_down(const std::string& name);

 private:
  static constexpr int64_t kLargest = 50'000'000;
  static constexpr int64_t kMillion = 1'000'000;

  absl::StatusOr<magazine::Item<std::string>> count_primes(const magazine::Key& key);

  const File folder_;
  const std::unique_ptr<Logins> logins_;
  PrimeTable primes_;
  magazine::Cache<std::string> queries_;
  magazine::ResourceCache<File> files_;
  std::array<std::atomic<bool>, (kLargest / kMillion) + 1> is_struck_{};  // By million.
  std::optional<magazine::Disk> disk_;
};

}  // namespace example
