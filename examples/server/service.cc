#include "server/service.h"

#include <chrono>
#include <cstdint>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "magazine/magazine.h"
#include "server/local_logins.h"

namespace example {
namespace {

using namespace std::chrono_literals;
using magazine::Key;

// A closed cache still hands values back, uncached, so turning requests away is up to us.
absl::Status down(const char* name) {
  return absl::UnavailableError(absl::StrCat(name, " is shut down"));
}

std::unique_ptr<Logins> make_logins(magazine::Pool& pool,
                                    const std::optional<RedisOptions>& redis) {
  if (redis) return std::make_unique<RedisLogins>(pool, *redis);
  return std::make_unique<LocalLogins>(pool);
}

// A result is tagged with each million of numbers that it has read.
Key tag_of_million(int64_t million) { return Key::of("primes", million); }

}  // namespace

// The slow work that is worth caching.
absl::StatusOr<magazine::Item<std::string>> Service::count_primes(const Key& key) {
  const nlohmann::json range = key.json();
  for (const char* name : {"from", "to"}) {
    if (!range.contains(name) || !range[name].is_number_integer() || range[name] < 0 ||
        range[name] > static_cast<uint64_t>(kLargest)) {
      return absl::InvalidArgumentError(
          absl::StrCat("a query needs \"", name, "\", a whole number from 0 to ", kLargest));
    }
  }
  const int64_t from = range["from"];
  const int64_t to = range["to"];
  const absl::StatusOr<int64_t> primes = primes_.count(from, to);
  if (!primes.ok()) return primes.status();
  magazine::Item<std::string> result{
      .value = absl::StrCat("{\"primes\":", *primes, ",\"query\":", key.str(), "}\n")};
  for (int64_t million = from / kMillion; million <= to / kMillion; ++million) {
    result.tags.push_back(tag_of_million(million));
  }
  return result;
}

Service::Service(magazine::Pool& pool, File folder, const std::optional<RedisOptions>& redis)
    : folder_(std::move(folder)),
      logins_(make_logins(pool, redis)),
      queries_(pool.cache<std::string>("queries")),
      // The age is how long a file that was deleted or replaced can still be served.
      files_(
          pool, "files", {.max_count = 16, .max_age = 2s},
          [this](const Key& path) { return folder_.open_beneath(path.json()); },
          [](const Key& /*path*/, File& file) {
            file.close();
            return absl::OkStatus();
          }) {}

// Logins stay off the disk, since they are secrets.
absl::StatusOr<std::string> Service::restore(const std::string& cache_dir) {
  absl::StatusOr<magazine::Disk> disk = magazine::Disk::open(cache_dir, {.max_bytes = 256 << 20});
  if (!disk.ok()) return disk.status();
  if (absl::Status status = disk->attach(queries_, {.version = "1"}); !status.ok()) return status;
  return disk_.emplace(*std::move(disk)).stats().start;
}

// Strikes end with the process, which is a change that the disk would not hear of.
absl::Status Service::save() {
  if (!disk_) return absl::OkStatus();
  for (size_t million = 0; million < is_struck_.size(); ++million) {
    if (is_struck_.at(million)) queries_.invalidate(tag_of_million(static_cast<int64_t>(million)));
  }
  return disk_->close();
}

absl::StatusOr<std::string> Service::log_in(const std::string& user) {
  if (logins_->closed()) return down("tokens");
  if (user.empty()) return absl::InvalidArgumentError("a login needs a user, as in user=ada");
  return logins_->log_in(user);
}

absl::StatusOr<std::string> Service::user_of(const std::string& token) {
  if (logins_->closed()) return down("tokens");
  return logins_->user_of(Token::parse(token));
}

absl::Status Service::log_out(const std::string& token) {
  if (logins_->closed()) return down("tokens");
  return logins_->log_out(Token::parse(token));
}

absl::StatusOr<std::string> Service::query(const std::string& json) {
  if (queries_.closed()) return down("queries");
  const absl::StatusOr<Key> key = Key::parse(json);
  if (!key.ok()) return key.status();
  const auto result = queries_.load(*key, [&] { return count_primes(*key); });
  if (!result.ok()) return result.status();
  return result->value();
}

absl::Status Service::strike(const std::string& prime) {
  if (queries_.closed()) return down("queries");
  int64_t number = 0;
  if (!absl::SimpleAtoi(prime, &number) || number < 0 || number > kLargest) {
    return absl::InvalidArgumentError(
        absl::StrCat("a strike needs a whole number from 0 to ", kLargest, ", as in prime=7"));
  }
  if (absl::Status status = primes_.strike(number); !status.ok()) return status;
  is_struck_.at(static_cast<size_t>(number / kMillion)) = true;
  // After the write, so that a count which read the old rows is not cached either.
  queries_.invalidate(tag_of_million(number / kMillion));
  return absl::OkStatus();
}

absl::StatusOr<std::string> Service::read_file(const std::string& path) {
  if (files_.closed()) return down("files");
  const auto file = files_.get(path);
  if (!file.ok()) return file.status();
  return file->value().read();
}

absl::StatusOr<magazine::Audit> Service::shut_down(const std::string& name) {
  constexpr auto kPatience = 5s;  // For the requests that hold its entries.
  if (name == "tokens") return logins_->close(kPatience);
  if (name == "queries") {
    magazine::Audit audit = queries_.close(kPatience);
    primes_.close();
    return audit;
  }
  if (name == "files") return files_.close(kPatience);
  return absl::NotFoundError("the subsystems are tokens, queries and files");
}

}  // namespace example
