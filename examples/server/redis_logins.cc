#include "server/redis_logins.h"

#include <algorithm>
#include <string_view>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace example {
namespace {

constexpr std::string_view kLoginPrefix = "magazine:login:";

std::string redis_key(const std::string& id) { return std::string(kLoginPrefix) + id; }

std::string id_in(std::string_view key) {
  return std::string(key.substr(std::min(key.size(), kLoginPrefix.size())));
}

}  // namespace

// A load in flight yields to erase() and clear(). So if an invalidation overtakes the reply to its
// read, that reply is not cached. The age bounds how long a SWAPDB, which Redis does not announce,
// goes unseen.
RedisLogins::RedisLogins(magazine::Pool& pool, const RedisOptions& options)
    : options_(options),
      tokens_(pool.cache<Copy>(
          "tokens", {.reserved_heft = pool.max_heft() / 8, .max_age = options.extra_time})),
      redis_(options.tracking,
             {.on_change = [this](std::string_view key) { tokens_.erase(id_in(key)); },
              .on_reset = [this] { tokens_.clear(); }}) {}

// Caches nothing, because Redis tracks only the keys that a connection has read.
absl::StatusOr<std::string> RedisLogins::log_in(const std::string& user) {
  const absl::StatusOr<Token> token = Token::random();
  if (!token.ok()) return token.status();
  const auto stored = redis_.call({{"SET", redis_key(token->id), token->secret + "." + user, "PX",
                                    absl::StrCat(time_to_live().count())}});
  if (!stored.ok()) return stored.status();
  return token->text();
}

// Redis may notice an expiry late, and announces it only then. No copy outlives its login, because
// long before that it is due to be extended, which asks Redis.
absl::StatusOr<std::string> RedisLogins::user_of(const Token& token) {
  const absl::StatusOr<magazine::Entry<Copy>> login = find(token);
  if (!login.ok()) return login.status();
  if (Clock::now() >= login->value().extend_at) {
    if (absl::Status status = extend(token.id); !status.ok()) return status;
  }
  return login->value().user;
}

absl::Status RedisLogins::log_out(const Token& token) {
  if (absl::Status status = find(token).status(); !status.ok()) return status;
  // After a SWAPDB the key may be absent, and then DEL alone would invalidate no copy.
  const std::string key = redis_key(token.id);
  const auto deleted = redis_.call({{"SET", key, "", "PX", "1"}, {"DEL", key}});
  if (!deleted.ok()) return deleted.status();
  // From then on every server, this one too, has either heard of it or stops in catch_up().
  std::this_thread::sleep_for(options_.tracking.max_lag);
  return absl::OkStatus();
}

magazine::Audit RedisLogins::close(magazine::Duration timeout) {
  magazine::Audit audit = tokens_.close(timeout);
  redis_.stop();
  return audit;
}

absl::StatusOr<magazine::Entry<RedisLogins::Copy>> RedisLogins::find(const Token& token) {
  if (absl::Status status = redis_.catch_up(); !status.ok()) return status;
  // Redis remembers every key that it is asked for, so it is not asked for just any text.
  const magazine::Entry<Copy> claimed = tokens_.peek(token.id);
  if (claimed ? !token.has_secret(claimed->secret) : !token.looks_random()) {
    tokens_.hold(kIdOfNobody);
    return bad_token();
  }
  auto login = tokens_.load(token.id, [&] { return read(token.id); });
  if (login.ok() && !token.has_secret(login->value().secret)) return bad_token();
  return login;
}

absl::StatusOr<RedisLogins::Copy> RedisLogins::read(const std::string& id) {
  const Clock::time_point asked_at = Clock::now();  // Before, so that a slow reply adds no life.
  const auto replies = redis_.call({{"GET", redis_key(id)}, {"PTTL", redis_key(id)}});
  if (!replies.ok()) return replies.status();
  auto [secret, user] = std::pair<std::string, std::string>(
      absl::StrSplit(std::string(text_of(*replies->front())), absl::MaxSplits('.', 1)));
  if (secret.empty() || user.empty()) return bad_token();
  // It is negative for a key that has gone or never expires, which is then due at once.
  const auto left = std::min(std::chrono::milliseconds(replies->back()->integer), time_to_live());
  return Copy{std::move(user), std::move(secret), asked_at + left - options_.idle_time};
}

// PEXPIRE cannot bring back a login that has ended.
absl::Status RedisLogins::extend(const std::string& id) {
  const auto found =
      redis_.call({{"PEXPIRE", redis_key(id), absl::StrCat(time_to_live().count())}});
  if (!found.ok()) return found.status();
  tokens_.erase(id);
  return found->front()->integer == 1 ? absl::OkStatus() : bad_token();
}

}  // namespace example
