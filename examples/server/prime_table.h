// The primes, as rows of a SQLite table that is filled as far as queries need it.

#pragma once

#include <sqlite3.h>

#include <cstdint>
#include <memory>
#include <mutex>
#include <shared_mutex>

#include "absl/container/flat_hash_set.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace example {

// The first count makes the database, in a temporary file that has no name. Its pages are in the
// pool if the program has called install_sqlite_page_cache(). Every method may be called from any
// thread.
class PrimeTable {
 public:
  // How many primes there are from `from` to `to`, both included. Neither may be negative.
  absl::StatusOr<int64_t> count(int64_t from, int64_t to);

  // Deletes a prime's row, for as long as this table lives. NotFound if there is none.
  absl::Status strike(int64_t prime);

  // Waits for the counts in progress and gives up the database. Later ones are Unavailable.
  void close();

 private:
  struct Free {
    void operator()(sqlite3* database) const { sqlite3_close(database); }
    void operator()(sqlite3_stmt* statement) const { sqlite3_finalize(statement); }
  };
  using Statement = std::unique_ptr<sqlite3_stmt, Free>;

  absl::Status fill(int64_t block);

  // These need `mutex_`.
  absl::Status open();
  absl::StatusOr<Statement> prepare(const char* sql) const;
  absl::Status failure() const;

  std::shared_mutex in_use_;  // Shared by the counts in progress.
  bool is_closed_ = false;

  // Held for one block of numbers at a time, so that a large range does not hold up small ones.
  std::mutex mutex_;
  std::unique_ptr<sqlite3, Free> database_;
  absl::flat_hash_set<int64_t> filled_blocks_;
};

}  // namespace example
