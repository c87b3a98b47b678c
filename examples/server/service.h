// Three subsystems on one pool. Nothing here knows about HTTP.

#pragma once

#include <atomic>
#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "magazine/pool.h"
#include "magazine/resource_cache.h"
#include "server/folder.h"

namespace example {

// Every method may be called from any thread. One of a subsystem that is shut down is Unavailable.
class Service {
 public:
  // The pool's heft is in bytes.
  Service(magazine::Pool& pool, File folder);

  // "tokens": logins that expire after 15 minutes without use.
  absl::StatusOr<std::string> log_in(const std::string& user);
  absl::StatusOr<std::string> user_of(const std::string& token);

  // "queries": how many primes lie in a range, as {"from": 1, "to": 1000}. Each is worked out once.
  absl::StatusOr<std::string> query(const std::string& json);

  // "files": the contents of a file in the folder, through at most 16 cached descriptors.
  absl::StatusOr<std::string> read_file(const std::string& path);

  // Closes one subsystem, and says who still holds its entries.
  absl::StatusOr<magazine::Audit> shut_down(const std::string& name);

 private:
  struct Session {
    std::string user;
    std::string secret;
  };

  const File folder_;
  magazine::Cache<Session> tokens_;
  magazine::Cache<std::string> queries_;
  magazine::ResourceCache<File> files_;
  std::atomic<uint64_t> sessions_{0};
};

}  // namespace example
