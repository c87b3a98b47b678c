#include "server/prime_table.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace example {
namespace {

constexpr int64_t kBlockSize = 100'000;

std::vector<int64_t> primes_in_block(int64_t block) {
  const int64_t first = block * kBlockSize;
  const int64_t end = first + kBlockSize;
  std::vector<bool> composite(kBlockSize);
  for (int64_t factor = 3; factor * factor < end; factor += 2) {
    const int64_t times = std::max(factor, (first + factor - 1) / factor) | 1;
    for (int64_t n = times * factor; n < end; n += 2 * factor) {
      composite[static_cast<size_t>(n - first)] = true;
    }
  }
  std::vector<int64_t> primes;
  if (first == 0) primes.push_back(2);
  for (int64_t n = std::max<int64_t>(3, first + 1); n < end; n += 2) {
    if (!composite[static_cast<size_t>(n - first)]) primes.push_back(n);
  }
  return primes;
}

}  // namespace

absl::StatusOr<int64_t> PrimeTable::count(int64_t from, int64_t to) {
  const std::shared_lock use(in_use_);
  if (is_closed_) return absl::UnavailableError("the database is closed");
  int64_t total = 0;
  for (int64_t block = from / kBlockSize; from <= to; from = ++block * kBlockSize) {
    if (absl::Status status = fill(block); !status.ok()) return status;
    const std::lock_guard lock(mutex_);
    const auto select = prepare("SELECT count(*) FROM primes WHERE n BETWEEN ?1 AND ?2");
    if (!select.ok()) return select.status();
    sqlite3_bind_int64(select->get(), 1, from);
    sqlite3_bind_int64(select->get(), 2, std::min(to, (block + 1) * kBlockSize - 1));
    if (sqlite3_step(select->get()) != SQLITE_ROW) return failure();
    total += sqlite3_column_int64(select->get(), 0);
  }
  return total;
}

absl::Status PrimeTable::strike(int64_t prime) {
  const std::shared_lock use(in_use_);
  if (is_closed_) return absl::UnavailableError("the database is closed");
  if (absl::Status status = fill(prime / kBlockSize); !status.ok()) return status;
  const std::lock_guard lock(mutex_);
  const auto erase = prepare("DELETE FROM primes WHERE n = ?1");
  if (!erase.ok()) return erase.status();
  sqlite3_bind_int64(erase->get(), 1, prime);
  if (sqlite3_step(erase->get()) != SQLITE_DONE) return failure();
  if (sqlite3_changes(database_.get()) > 0) return absl::OkStatus();
  return absl::NotFoundError(absl::StrCat(prime, " is no prime, or has been struck already"));
}

void PrimeTable::close() {
  const std::lock_guard alone(in_use_);
  is_closed_ = true;
  database_.reset();
}

absl::Status PrimeTable::fill(int64_t block) {
  std::unique_lock lock(mutex_);
  if (filled_blocks_.contains(block)) return absl::OkStatus();
  lock.unlock();
  const std::string primes = absl::StrCat("[", absl::StrJoin(primes_in_block(block), ","), "]");
  lock.lock();
  if (filled_blocks_.contains(block)) return absl::OkStatus();

  if (database_ == nullptr) {
    if (absl::Status status = open(); !status.ok()) return status;
  }
  // One statement for all the rows is quicker than one for each, and inserts all or none.
  const auto insert = prepare("INSERT INTO primes SELECT value FROM json_each(?1)");
  if (!insert.ok()) return insert.status();
  sqlite3_bind_text(insert->get(), 1, primes.data(), static_cast<int>(primes.size()),
                    SQLITE_STATIC);
  if (sqlite3_step(insert->get()) != SQLITE_DONE) return failure();
  filled_blocks_.insert(block);
  return absl::OkStatus();
}

// Not one of SQLite's own temporary databases, which keep changed pages pinned after a commit.
absl::Status PrimeTable::open() {
  const char* variable = std::getenv("TMPDIR");
  const std::string folder = variable != nullptr && *variable != '\0' ? variable : "/tmp";
  std::string path = folder + "/magazine-primes-XXXXXX";
  const int descriptor = ::mkstemp(path.data());
  if (descriptor < 0) {
    return absl::InternalError(
        absl::ErrnoToStatus(errno, "cannot make a database in " + folder).message());
  }
  ::close(descriptor);
  sqlite3* database = nullptr;
  const int opened = sqlite3_open_v2(path.c_str(), &database,
                                     SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, nullptr);
  database_.reset(database);
  ::unlink(path.c_str());  // So that nothing is left, however the process ends.

  constexpr const char* kSetUp = R"(
      PRAGMA locking_mode = EXCLUSIVE;
      PRAGMA journal_mode = MEMORY;
      PRAGMA synchronous = OFF;
      CREATE TABLE primes(n INTEGER PRIMARY KEY))";
  if (opened == SQLITE_OK &&
      sqlite3_exec(database, kSetUp, nullptr, nullptr, nullptr) == SQLITE_OK) {
    return absl::OkStatus();
  }
  absl::Status status = failure();
  database_.reset();
  return status;
}

absl::StatusOr<PrimeTable::Statement> PrimeTable::prepare(const char* sql) const {
  sqlite3_stmt* statement = nullptr;
  if (sqlite3_prepare_v2(database_.get(), sql, -1, &statement, nullptr) != SQLITE_OK) {
    return failure();
  }
  return Statement(statement);
}

absl::Status PrimeTable::failure() const {
  return absl::InternalError(absl::StrCat("SQLite: ", sqlite3_errmsg(database_.get())));
}

}  // namespace example
