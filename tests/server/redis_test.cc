// Two example servers that share their logins through a real Redis.
//
// Nothing here depends on being quick. Servers have patience for ten minutes unless a test is about
// silence, and a test waits for what it expects.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <csignal>
#include <future>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/functional/function_ref.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "server/http.h"
#include "server/redis_process.h"
#include "server/redis_proxy.h"

namespace example {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

bool eventually(absl::FunctionRef<bool()> condition) {
  const auto deadline = std::chrono::steady_clock::now() + 30s;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(1ms);
  }
  return true;
}

std::string key_of_login(const std::string& token) {
  return "magazine:login:" + Token::parse(token).id;
}

std::string with_wrong_secret(std::string token) {
  token.back() = token.back() == '0' ? '1' : '0';
  return token;
}

RedisOptions options_for(const RedisAddress& address) {
  return {.tracking = {.address = address, .heartbeat = 5ms, .max_lag = 20ms, .patience = 10min}};
}

// All of one server, as main() puts it together.
class Member {
 public:
  explicit Member(const RedisOptions& options)
      : service(pool, File::open_folder(testing::TempDir()).value(), options),
        port_(http_->start(0).value()) {}

  ~Member() {
    http_.reset();
    const magazine::Audit audit = pool.close();
    EXPECT_TRUE(audit.clean()) << audit;
  }

  httplib::Response send(const std::string& method, const std::string& path,
                         const std::string& token, const std::string& body = "") const {
    httplib::Request request;
    request.method = method;
    request.path = path;
    request.body = body;
    request.set_header("Authorization", "Bearer " + token);
    httplib::Client client("127.0.0.1", port_);
    client.set_read_timeout(60s);
    httplib::Result result = client.send(request);
    EXPECT_TRUE(result) << path << ": " << result.error();
    return result ? *result : httplib::Response();
  }

  httplib::Response post(const std::string& path, const std::string& body) const {
    return send("POST", path, "", body);
  }
  httplib::Response whoami(const std::string& token) const { return send("GET", "/whoami", token); }
  int log_out(const std::string& token) const { return send("POST", "/logout", token).status; }

  std::string log_in(const std::string& user) const {
    const httplib::Response response = post("/login", "user=" + user);
    EXPECT_EQ(response.status, 200) << response.body;
    return response.body;
  }

  // Uses the token until its login is in the pool.
  void cache(const std::string& token) const {
    const uint64_t before = pool.count();
    ASSERT_TRUE(eventually([&] { return whoami(token).status == 200 && pool.count() > before; }));
  }

  bool comes_to_answer(const std::string& token, int status) const {
    return eventually([&] { return whoami(token).status == status; });
  }
  bool comes_to_be_empty() const {
    return eventually([&] { return pool.count() == 0; });
  }

  magazine::Pool pool{{.max_bytes = 1 << 20}};
  Service service;

 private:
  std::optional<HttpServer> http_{std::in_place, pool, service};
  int port_;
};

// `near` talks to Redis directly, and `far` through the proxy.
class Fleet : public testing::Test {
 protected:
  void SetUp() override {
    // As in ExampleServer: httplib makes its statics where ThreadSanitizer cannot see their guards.
    Member(options_for(redis.address())).post("/nowhere?a=b", "c=d");
    near.emplace(options_for(redis.address()));
    far.emplace(far_options);
  }

  // How many times Redis has run the command.
  int calls_of(const std::string& command) {
    const std::string info = redis.run({"INFO", "commandstats"});
    const std::string label = "cmdstat_" + command + ":calls=";
    const size_t at = info.find(label);
    return at == std::string::npos ? 0 : std::stoi(info.substr(at + label.size()));
  }

  std::chrono::milliseconds life_of(const std::string& token) {
    return std::chrono::milliseconds(std::stoll(redis.run({"PTTL", key_of_login(token)})));
  }

  // Asks `far`, and returns once Redis has read the login and the proxy has the reply.
  std::future<int> start_delayed_read(const std::string& token) {
    proxy.hold(Line::kCommands, Token::parse(token).secret);
    auto status =
        std::async(std::launch::async, [this, token] { return far->whoami(token).status; });
    EXPECT_TRUE(eventually([&] { return proxy.is_holding(Line::kCommands); }));
    return status;
  }

  RedisProcess redis;
  RedisProxy proxy{redis.address().port};
  RedisOptions far_options = options_for(proxy.address());
  std::optional<Member> near;
  std::optional<Member> far;
};

TEST_F(Fleet, LoginOnOneWorksOnTheOtherAndLogoutEndsItOnBoth) {
  const std::string ada = near->log_in("ada");
  const std::string bob = far->log_in("bob");
  for (int i = 0; i < 3; ++i) {
    for (const Member* member : {&*near, &*far}) {
      EXPECT_EQ(member->whoami(ada).body, "ada");
      EXPECT_EQ(member->whoami(bob).body, "bob");
    }
  }
  EXPECT_EQ(calls_of("get"), 4) << "each server reads each login once";

  EXPECT_EQ(near->log_out(with_wrong_secret(ada)), 401);
  EXPECT_EQ(near->log_out(ada), 200);
  for (const Member* member : {&*far, &*near}) {
    EXPECT_EQ(member->whoami(ada).status, 401);
    EXPECT_EQ(member->log_out(ada), 401);
    EXPECT_EQ(member->whoami(bob).body, "bob");
    EXPECT_EQ(member->pool.count(), 1U);
  }
}

TEST_F(Fleet, ChangesMadeInRedisItselfArrive) {
  const std::string token = near->log_in("ada");
  far->cache(token);
  redis.run({"SET", key_of_login(token), Token::parse(token).secret + ".eve", "KEEPTTL"});
  EXPECT_TRUE(eventually([&] { return far->whoami(token).body == "eve"; }));

  for (const char* flush : {"FLUSHALL", "FLUSHDB"}) {
    const std::string flushed = near->log_in("bob");
    far->cache(flushed);
    redis.run({flush});
    EXPECT_TRUE(far->comes_to_be_empty());
    EXPECT_EQ(far->whoami(flushed).status, 401);
  }
}

TEST_F(Fleet, SwapOfDatabasesIsSeenOnceTheCopyHasAged) {
  far_options.extra_time = 200ms;
  far.emplace(far_options);
  const std::string token = near->log_in("ada");
  far->cache(token);
  redis.run({"SWAPDB", "0", "1"});
  std::this_thread::sleep_for(far_options.extra_time + 50ms);
  EXPECT_EQ(far->whoami(token).status, 401);
}

TEST_F(Fleet, LogoutEndsALoginThatASwapHasHidden) {
  far_options.extra_time = 10min;
  far.emplace(far_options);
  const std::string token = near->log_in("ada");
  near->cache(token);
  far->cache(token);
  redis.run({"SWAPDB", "0", "1"});
  EXPECT_EQ(far->log_out(token), 200);
  for (const Member* member : {&*far, &*near}) EXPECT_EQ(member->whoami(token).status, 401);
}

TEST_F(Fleet, InvalidationThatOvertakesItsReadLeavesNothingStale) {
  for (const bool flushes : {false, true}) {
    const std::string witness = near->log_in("bob");
    far->cache(witness);
    const std::string token = near->log_in("ada");
    std::future<int> overtaken = start_delayed_read(token);
    // Invalidations come in order, so the witness goes after the server has heard of the token.
    redis.run(flushes ? RedisCommand{"FLUSHALL"}
                      : RedisCommand{"DEL", key_of_login(token), key_of_login(witness)});
    EXPECT_TRUE(far->comes_to_be_empty());

    proxy.mend();
    EXPECT_EQ(overtaken.get(), 200) << "it began while the login was good";
    EXPECT_EQ(far->pool.count(), 0U);
    EXPECT_EQ(far->whoami(token).status, 401);
  }
}

TEST_F(Fleet, RequestAfterALogoutWaitsForADelayedInvalidation) {
  const std::string token = near->log_in("ada");
  far->cache(token);
  proxy.hold(Line::kInvalidations);
  EXPECT_EQ(near->log_out(token), 200);
  auto status = std::async(std::launch::async, [&] { return far->whoami(token).status; });
  EXPECT_EQ(status.wait_for(50ms), std::future_status::timeout);
  EXPECT_EQ(far->pool.count(), 1U);
  proxy.mend();
  EXPECT_EQ(status.get(), 401);
}

class FleetLine : public Fleet, public testing::WithParamInterface<Line> {
 protected:
  void expect_unavailable_until_mended(const std::string& ended, const std::string& kept) {
    EXPECT_EQ(far->whoami(ended).status, 503);
    EXPECT_EQ(far->pool.count(), 0U);
    EXPECT_THAT(far->whoami(kept).body, HasSubstr(proxy.address().text() + " is unavailable"));
    EXPECT_EQ(far->post("/login", "user=eve").status, 503);
    EXPECT_EQ(far->log_out(kept), 503);

    proxy.mend();
    far->cache(kept);
    EXPECT_TRUE(far->comes_to_answer(ended, 401));
    // The new connections track too.
    EXPECT_EQ(near->log_out(kept), 200);
    EXPECT_NE(far->whoami(kept).status, 200);
  }
};

INSTANTIATE_TEST_SUITE_P(Either, FleetLine, testing::Values(Line::kCommands, Line::kInvalidations),
                         [](const testing::TestParamInfo<Line>& line) {
                           return line.param == Line::kCommands ? "Commands" : "Invalidations";
                         });

TEST_P(FleetLine, DropEmptiesTheCache) {
  const std::string ended = near->log_in("ada");
  const std::string kept = near->log_in("bob");
  far->cache(ended);
  far->cache(kept);
  proxy.drop(GetParam());
  EXPECT_TRUE(far->comes_to_be_empty());
  EXPECT_EQ(near->log_out(ended), 200);
  expect_unavailable_until_mended(ended, kept);
}

TEST_P(FleetLine, SilenceServesNothingStale) {
  far_options.tracking.patience = 200ms;
  far.emplace(far_options);
  const std::string ended = near->log_in("ada");
  const std::string kept = near->log_in("bob");
  far->cache(ended);
  far->cache(kept);
  proxy.hold(GetParam());
  // The worst case: Redis has forgotten the connection, and the server cannot know.
  redis.run({"CLIENT", "KILL", "TYPE", GetParam() == Line::kCommands ? "normal" : "pubsub"});
  near.emplace(options_for(redis.address()));
  EXPECT_EQ(near->log_out(ended), 200);
  expect_unavailable_until_mended(ended, kept);
}

TEST_P(FleetLine, DropFailsAReadInFlight) {
  std::future<int> status = start_delayed_read(near->log_in("ada"));
  proxy.drop(GetParam());
  EXPECT_EQ(status.get(), 503);
  EXPECT_EQ(far->pool.count(), 0U);
}

TEST_F(Fleet, RestartOfRedisEmptiesTheCache) {
  const std::string token = near->log_in("ada");
  for (const Member* member : {&*near, &*far}) member->cache(token);
  redis.kill();
  for (const Member* member : {&*near, &*far}) {
    EXPECT_TRUE(member->comes_to_answer(token, 503));
    EXPECT_EQ(member->pool.count(), 0U);
  }
  redis.start();
  for (const Member* member : {&*near, &*far}) EXPECT_TRUE(member->comes_to_answer(token, 401));
  EXPECT_EQ(far->whoami(near->log_in("bob")).body, "bob");
}

TEST_F(Fleet, ServerStartsBeforeRedisAndSaysSoOnce) {
  redis.kill();
  std::vector<std::string> reports;
  RedisOptions options = options_for(redis.address());
  options.tracking.report = [&](const std::string& news) { reports.push_back(news); };
  {
    const Member early(options);
    const httplib::Response refused = early.post("/login", "user=ada");
    EXPECT_EQ(refused.status, 503);
    EXPECT_THAT(refused.body, HasSubstr("Connection refused"));
    EXPECT_EQ(early.post("/query", R"({"from":1,"to":9})").status, 200);
    std::this_thread::sleep_for(5 * options.tracking.heartbeat);
    redis.start();
    EXPECT_TRUE(early.comes_to_answer("", 401));
    EXPECT_EQ(early.whoami(early.log_in("ada")).body, "ada");
  }
  EXPECT_THAT(reports, testing::ElementsAre(HasSubstr("refused"), HasSubstr("connected to")));
}

TEST_F(Fleet, RefusalByRedisIsPassedOn) {
  const std::string token = near->log_in("ada");
  redis.run({"CONFIG", "SET", "maxmemory", "1"});
  const httplib::Response full = near->post("/login", "user=bob");
  EXPECT_EQ(full.status, 503);
  EXPECT_THAT(full.body, HasSubstr("OOM"));
  EXPECT_EQ(near->whoami(token).body, "ada");

  // Nothing is served without tracking.
  redis.run({"CONFIG", "SET", "maxmemory", "0"});
  redis.run({"ACL", "SETUSER", "default", "-client|tracking"});
  far.emplace(far_options);
  const httplib::Response untracked = far->whoami(token);
  EXPECT_EQ(untracked.status, 503);
  EXPECT_THAT(untracked.body, HasSubstr("NOPERM"));
}

TEST_F(Fleet, CachedLoginDoesNotOutliveItsTimeInRedis) {
  // Redis now finds that a key has expired only if it is asked for it, so no invalidation comes.
  redis.run({"DEBUG", "SET-ACTIVE-EXPIRE", "0"});
  far_options.idle_time = 1ms;
  far.emplace(far_options);
  ASSERT_TRUE(far->comes_to_answer("", 401));
  std::string token;
  std::chrono::milliseconds life = 50ms;
  // With more time, if this thread was too slow to see the login cached with its short life.
  do {
    life *= 2;
    redis.run({"FLUSHALL"});
    ASSERT_TRUE(far->comes_to_be_empty());
    token = near->log_in("ada");
    redis.run({"PEXPIRE", key_of_login(token), absl::StrCat(life.count())});
  } while (far->whoami(token).status != 200 || life_of(token) > life || far->pool.count() == 0);
  std::this_thread::sleep_for(life + 2ms);
  EXPECT_EQ(far->whoami(token).status, 401);
  EXPECT_EQ(far->pool.count(), 0U);
}

TEST_F(Fleet, UseExtendsALoginButAWrongGuessDoesNot) {
  const std::string token = near->log_in("ada");
  EXPECT_GT(life_of(token), 15min);
  EXPECT_LE(life_of(token), 16min);
  redis.run({"EXPIRE", key_of_login(token), "600"});
  for (int i = 0; i < 2; ++i) EXPECT_EQ(far->whoami(with_wrong_secret(token)).status, 401);
  EXPECT_LE(life_of(token), 10min);
  for (int i = 0; i < 3; ++i) {
    for (const Member* member : {&*far, &*near}) EXPECT_EQ(member->whoami(token).body, "ada");
  }
  EXPECT_GT(life_of(token), 15min);
  EXPECT_EQ(calls_of("pexpire"), 1);
}

TEST_F(Fleet, OddBytesStayData) {
  using namespace std::string_literals;
  const std::string odd = "a.b %s %b\r\nFLUSHALL\r\n*1\r\n$8\r\nFLUSHALL\r\n\0\xff\"'"s;
  std::string token;
  for (const std::string& user : {std::string(300'000, 'a'), odd}) {
    token = far->service.log_in(user).value();
    EXPECT_TRUE(near->whoami(token).body == user);
  }

  const auto [id, secret] = Token::parse(token);
  uint64_t misses = 0;
  for (const std::string& bad :
       {with_wrong_secret(token), with_wrong_secret(token), Token::random()->text(), ""s, "."s,
        "none"s, odd, id, id + ".", absl::StrCat(id, ".", odd), absl::StrCat(id, "\0."s, secret),
        "*." + secret, std::string(32, '\xff') + "." + secret,
        std::string(100'000, 'f') + "." + secret}) {
    EXPECT_TRUE(absl::IsUnauthenticated(far->service.user_of(bad).status())) << bad;
    EXPECT_EQ(far->pool.stats().misses, ++misses) << bad;
  }
  EXPECT_EQ(far->pool.stats().hits, 0U);
  EXPECT_EQ(calls_of("get"), 4) << "only well-formed tokens reach Redis";
  EXPECT_EQ(redis.run({"DBSIZE"}), "2");
  EXPECT_EQ(far->whoami(token).body, odd);
}

TEST_F(Fleet, ValueThatIsNoLoginLetsNobodyIn) {
  const Token token = Token::random().value();
  for (const std::string& value : {std::string(), std::string(".ada"), token.secret}) {
    redis.run({"SET", key_of_login(token.text()), value});
    EXPECT_EQ(far->whoami(token.text()).status, 401) << value;
    EXPECT_EQ(far->whoami(token.id).status, 401) << value;
  }
}

TEST_F(Fleet, NoTokenWorksAfterItsLogoutWhileConnectionsComeAndGo) {
  std::vector<std::string> tokens(8);
  for (std::string& token : tokens) token = near->log_in("ada");
  std::atomic<size_t> ended = 0;
  const auto use_the_latest = [&] {
    for (size_t known = 0; (known = ended) < tokens.size(); std::this_thread::sleep_for(100us)) {
      if (known > 0) {
        EXPECT_FALSE(far->service.user_of(tokens[known - 1]).ok());
      }
      far->service.user_of(tokens[known]).IgnoreError();
    }
  };
  const std::jthread first(use_the_latest);
  const std::jthread second(use_the_latest);
  for (; ended < tokens.size(); ++ended) {
    proxy.mend();
    EXPECT_TRUE(far->comes_to_answer(tokens[ended], 200));
    const Line line = ended % 2 == 0 ? Line::kCommands : Line::kInvalidations;
    ended % 4 < 2 ? proxy.hold(line) : proxy.drop(line);
    EXPECT_EQ(near->log_out(tokens[ended]), 200);
  }
  proxy.mend();
}

TEST_F(Fleet, ShuttingTokensDownLeavesRedisAndItsLogins) {
  const std::string token = far->log_in("ada");
  far->cache(token);
  EXPECT_THAT(far->post("/shutdown", "subsystem=tokens").body, HasSubstr("\"clean\": true"));
  EXPECT_EQ(far->whoami(token).status, 503);
  EXPECT_EQ(near->whoami(token).body, "ada");
  EXPECT_TRUE(eventually(
      [&] { return absl::StrContains(redis.run({"INFO", "clients"}), "tracking_clients:1\r"); }));
}

// Each of the three waits would otherwise last ten minutes.
TEST_F(Fleet, ShutdownEndsEveryWait) {
  const auto started = std::chrono::steady_clock::now();
  far_options.tracking.heartbeat = far_options.tracking.max_lag = 10min;
  far.emplace(far_options);
  EXPECT_EQ(far->whoami("").status, 401);
  far.reset();  // Between heartbeats.

  proxy.hold(Line::kInvalidations);
  far.emplace(far_options);
  EXPECT_TRUE(eventually([&] { return proxy.is_holding(Line::kInvalidations); }));
  far.reset();  // In a handshake.

  proxy.drop(Line::kCommands);
  far.emplace(far_options);
  EXPECT_EQ(far->whoami("").status, 503);
  far.reset();  // Before another attempt.
  EXPECT_LT(std::chrono::steady_clock::now() - started, 1min);
}

TEST(RedisConnectionTest, WriteToAPeerThatHasGoneRaisesNoSignal) {
  // httplib has the process ignore it.
  const auto previous = std::signal(SIGPIPE, SIG_DFL);
  const absl::Cleanup restore = [previous] { std::signal(SIGPIPE, previous); };
  const Socket listener = Socket::listen_on_free_port();
  RedisConnection connection({"127.0.0.1", listener.port()});
  listener.accept();
  EXPECT_TRUE(eventually([&] {
    connection.ask({"PING"}, nullptr);
    return connection.send().message() == "Broken pipe";
  }));
}

TEST(RedisConnectionTest, PeerThatIsNotRedisIsAnError) {
  for (const std::string greeting : {"HTTP/1.1 400 Bad Request\r\n", "+hello\r\n"}) {
    const Socket listener = Socket::listen_on_free_port();
    RedisConnection connection({"127.0.0.1", listener.port()});
    const Socket peer = listener.accept();
    ASSERT_GT(::write(peer.descriptor(), greeting.data(), greeting.size()), 0);
    absl::Status status;
    EXPECT_TRUE(eventually([&] { return !(status = connection.receive()).ok(); }));
    EXPECT_THAT(std::string(status.message()),
                HasSubstr(greeting.front() == '+' ? "unasked: hello" : "Protocol error"));
  }
}

}  // namespace
}  // namespace example
