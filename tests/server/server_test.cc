// Drives the example server over loopback.

#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <chrono>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "engines/sqlite_fixture.h"
#include "server/body.h"
#include "server/http.h"
#include "support/fake_clock.h"

namespace example {
namespace {

using namespace std::chrono_literals;
using absl::StrCat;
using absl::StrContains;

constexpr size_t kBodyLimit = 64 << 10;
constexpr const char* kForm = "application/x-www-form-urlencoded";

std::string padded(std::string text, size_t size) {
  text.resize(size, ' ');
  return text;
}

template <class Compressor>
std::string compressed(const std::string& text) {
  std::string result;
  EXPECT_TRUE(Compressor().compress(text.data(), text.size(), /*last=*/true,
                                    [&](const char* bytes, size_t size) {
                                      result.append(bytes, size);
                                      return true;
                                    }));
  return result;
}

std::string chunked(const std::string& text) {
  constexpr size_t kChunk = 1000;
  std::string result;
  for (size_t start = 0; start < text.size(); start += kChunk) {
    const std::string chunk = text.substr(start, kChunk);
    absl::StrAppendFormat(&result, "%x\r\n%s\r\n", chunk.size(), chunk);
  }
  return result + "0\r\n\r\n";
}

struct EncodedBody {
  std::string bytes;
  httplib::Headers headers;
};

// The same text in each way that a client can send it.
std::vector<EncodedBody> encodings_of(const std::string& text) {
  const httplib::Headers::value_type in_chunks = {"Transfer-Encoding", "chunked"};
  std::vector<EncodedBody> bodies = {{text, {}}, {chunked(text), {in_chunks}}};
#ifdef CPPHTTPLIB_ZLIB_SUPPORT
  const std::string gzipped = compressed<httplib::detail::gzip_compressor>(text);
  bodies.push_back({gzipped, {{"Content-Encoding", "gzip"}}});
  bodies.push_back({chunked(gzipped), {{"Content-Encoding", "GZIP"}, in_chunks}});
#endif
#ifdef CPPHTTPLIB_BROTLI_SUPPORT
  bodies.push_back(
      {compressed<httplib::detail::brotli_compressor>(text), {{"Content-Encoding", "br"}}});
#endif
  return bodies;
}

class ExampleServer : public testing::Test {
 protected:
  static constexpr int kFiles = 40;

  void SetUp() override {
    ASSERT_NE(::mkdtemp(root.data()), nullptr);
    std::filesystem::create_directories(root + "/public/sub");
    std::ofstream(root + "/secret") << "outside";
    for (int i = 0; i < kFiles; ++i) std::ofstream(StrCat(root, "/public/sub/", i)) << "file " << i;
    service.emplace(pool, File::open_folder(root + "/public").value());
    // httplib makes its statics on first use, in a library where ThreadSanitizer cannot see their
    // guards. A first server makes them, and its threads are joined before the real one starts.
    start_server();
    call("/audit");
    call("/nowhere?a=b", "c=d");
    start_server();
  }

  void start_server() {
    server_.emplace(pool, *service);
    port = server_->start(0).value();
  }

  void TearDown() override {
    server_.reset();
    const magazine::Audit audit = pool.close();
    EXPECT_TRUE(audit.clean()) << audit;
    std::filesystem::remove_all(root);
  }

  // A GET, or a POST of a form if there is a body.
  httplib::Response call(const std::string& target,
                         const std::optional<std::string>& body = std::nullopt,
                         const httplib::Headers& headers = {}) const {
    httplib::Headers all = headers;
    if (body && !all.contains("Content-Type")) all.emplace("Content-Type", kForm);
    return send(body ? "POST" : "GET", target, body.value_or(""), all);
  }

  // The target and the body go out as they are written.
  httplib::Response send(const std::string& method, const std::string& target,
                         const std::string& body, const httplib::Headers& headers) const {
    httplib::Request request;
    request.method = method;
    request.path = target;
    request.body = body;
    request.headers = headers;
    httplib::Client client("127.0.0.1", port);
    client.set_url_encode(false);
    client.set_read_timeout(60s);
    httplib::Result result = client.send(request);
    EXPECT_TRUE(result) << target << ": " << result.error();
    return result ? *result : httplib::Response();
  }

  httplib::Response whoami(const std::string& token) const {
    return call("/whoami", std::nullopt, {{"Authorization", "Bearer " + token}});
  }

  magazine::Stats stats_of(const std::string& cache) const {
    for (const magazine::Stats& child : pool.stats().children) {
      if (child.path == cache) return child;
    }
    ADD_FAILURE() << "no cache " << cache;
    return {};
  }

  int primes_between(int from, int to) const {
    const std::string answer = call("/query", StrCat("{\"from\":", from, ",\"to\":", to, "}")).body;
    return nlohmann::json::parse(answer).at("primes");
  }

  std::string root = testing::TempDir() + "magazine-server-XXXXXX";
  magazine::test::FakeClock clock;
  magazine::Pool pool{{.clock = clock.reader(), .max_bytes = 1 << 20}};
  magazine::test::InstalledPageCache page_cache{pool};
  std::optional<Service> service;
  int port = 0;

 private:
  std::optional<HttpServer> server_;
};

TEST_F(ExampleServer, TokensExpireUnlessUsed) {
  const std::string used = call("/login", "user=ada").body;
  const std::string idle = call("/login", "user=bob").body;
  clock.advance(10min);
  EXPECT_EQ(whoami(used).body, "ada");
  EXPECT_EQ(whoami("2" + used.substr(1)).status, 401);
  clock.advance(10min);
  EXPECT_EQ(whoami(used).body, "ada");
  EXPECT_EQ(whoami(idle).status, 401);
  EXPECT_EQ(call("/whoami").status, 401);
  EXPECT_EQ(call("/login", "").status, 400);
}

TEST_F(ExampleServer, LogoutEndsThatLoginAlone) {
  const auto log_out = [this](const std::string& token) {
    return call("/logout", "", {{"Authorization", "Bearer " + token}}).status;
  };
  const std::string ended = call("/login", "user=ada").body;
  const std::string kept = call("/login", "user=ada").body;
  EXPECT_EQ(log_out(kept + "0"), 401);
  EXPECT_EQ(log_out(ended), 200);
  EXPECT_EQ(log_out(ended), 401);
  EXPECT_EQ(whoami(ended).status, 401);
  EXPECT_EQ(whoami(kept).body, "ada");
}

TEST_F(ExampleServer, EntriesAreChargedForWhatTheyOwn) {
  const std::string text(10'000, 'a');
  call("/login", "user=" + text);
  EXPECT_GT(stats_of("tokens").heft, text.size());
  call("/query", StrCat(R"({"from":1,"to":9,"note":")", text, "\"}"));
  EXPECT_GT(stats_of("queries").heft, 2 * text.size())
      << "the note is in the key and in the answer";
}

TEST_F(ExampleServer, SchemeAndHostMayBeInAnyCase) {
  const std::string token = call("/login", "user=ada").body;
  for (const char* scheme : {"bearer ", "BEARER ", "Bearer   ", ""}) {
    EXPECT_EQ(call("/whoami", std::nullopt, {{"Authorization", scheme + token}}).body, "ada")
        << scheme;
  }
  for (const char* scheme : {"Basic ", "Bearer"}) {
    EXPECT_EQ(call("/whoami", std::nullopt, {{"Authorization", scheme + token}}).status, 401)
        << scheme;
  }
  EXPECT_EQ(call("/audit", std::nullopt, {{"Host", "LocalHost:80"}}).status, 200);
}

TEST_F(ExampleServer, EachBadTokenIsOneMissAndKeepsNoSessionAlive) {
  const std::string token = call("/login", "user=ada").body;
  const std::string serial = token.substr(0, token.find('.'));
  EXPECT_EQ(whoami(token).status, 200);
  uint64_t misses = 0;
  const auto expect_miss = [&](const std::string& bad) {
    EXPECT_EQ(whoami(bad).status, 401) << bad;
    EXPECT_EQ(pool.stats().misses, ++misses) << bad;
    EXPECT_EQ(pool.stats().hits, 1U) << bad;
  };
  clock.advance(10min);
  for (const std::string& bad : {serial + ".wrong", serial, "9" + token, token + "0"})
    expect_miss(bad);
  for (const char* bad : {"", "none", "\xff.\xff"}) expect_miss(bad);
  clock.advance(10min);
  expect_miss(token);
}

TEST_F(ExampleServer, BodyUpToTheLimitIsReadHoweverItIsSent) {
  for (const size_t size : {size_t{10'000}, kBodyLimit}) {
    for (const auto& [bytes, headers] : encodings_of(padded(R"({"from":1,"to":9})", size))) {
      SCOPED_TRACE(StrCat(size, " bytes, ", testing::PrintToString(headers)));
      EXPECT_TRUE(StrContains(call("/query", bytes, headers).body, "\"primes\":4,"));
    }
    const std::string user(size - std::string("user=").size(), 'a');
    for (const auto& [bytes, headers] : encodings_of("user=" + user)) {
      SCOPED_TRACE(StrCat(size, " bytes, ", testing::PrintToString(headers)));
      EXPECT_TRUE(whoami(call("/login", bytes, headers).body).body == user);
    }
  }
}

TEST_F(ExampleServer, BodyOverTheLimitIsRefusedHoweverItIsSent) {
  for (const size_t size : {kBodyLimit + 1, size_t{4} << 20}) {
    for (auto [bytes, headers] : encodings_of(padded("user=ada&subsystem=files&", size))) {
      for (const char* type : {kForm, "application/json", "multipart/form-data; boundary=b"}) {
        headers.erase("Content-Type");
        headers.emplace("Content-Type", type);
        SCOPED_TRACE(StrCat(size, " bytes, ", testing::PrintToString(headers)));
        for (const char* target : {"/login", "/query", "/shutdown", "/no%0Awhere"}) {
          EXPECT_EQ(call(target, bytes, headers).status, 413) << target;
        }
      }
    }
  }
  EXPECT_EQ(pool.count(), 0U);
  EXPECT_EQ(call("/files/sub/1").status, 200);
}

TEST_F(ExampleServer, BrokenBodyIsNotActedOn) {
  EXPECT_EQ(
      call("/login", "8\r\nuser=ada\r\nnot a size\r\n", {{"Transfer-Encoding", "chunked"}}).status,
      400);
  EXPECT_EQ(pool.count(), 0U);
}

TEST_F(ExampleServer, OtherMethodsAreRefusedWithoutReadingTheirBody) {
  // The body never comes, so a server that waited for it would answer 400.
  for (const char* method : {"PUT", "PATCH", "DELETE", "PRI"}) {
    EXPECT_EQ(send(method, "/query", "", {{"Transfer-Encoding", "chunked"}}).status, 404) << method;
  }
  EXPECT_EQ(send("HEAD", "/files/sub/1", "", {}).status, 200);
  EXPECT_EQ(call("/nowhere", "a=b").status, 404);
}

TEST_F(ExampleServer, FormFieldsComeFromTheUrlOrTheBody) {
  EXPECT_EQ(whoami(call("/login", "a=b&user=ada+l%26b&user=eve").body).body, "ada l&b");
  EXPECT_EQ(whoami(call("/login?user=bob", "user=eve").body).body, "bob");
}

// httplib's client always sends a length, but `curl -X POST` does not.
TEST(ExampleServerBody, RequestWithoutALengthHasNoBodyToWaitFor) {
  const httplib::ContentReader timed_out([](const httplib::ContentReceiver&) { return false; },
                                         nullptr);
  EXPECT_EQ(read_body(httplib::Request(), timed_out), absl::StatusOr<std::string>(""));
}

TEST(ExampleServerBody, EndlessBodyIsGivenUpOn) {
  httplib::Request request;
  request.set_header("Transfer-Encoding", "chunked");
  const std::string piece(kBodyLimit, ' ');
  const httplib::ContentReader endless(
      [&](const httplib::ContentReceiver& receive) {
        for (int i = 0; i < 1'000'000; ++i) {
          if (!receive(piece.data(), piece.size())) return false;
        }
        ADD_FAILURE() << "still reading";
        return true;
      },
      nullptr);
  EXPECT_TRUE(absl::IsOutOfRange(read_body(request, endless).status()));
}

TEST_F(ExampleServer, AnswersAreNeverCompressed) {
  for (const char* accepted : {"br", "gzip", "gzip, deflate, br, zstd"}) {
    const httplib::Headers headers = {{"Accept-Encoding", accepted}};
    for (const char* target : {"/files/sub/1", "/files/missing", "/audit", "/metrics"}) {
      EXPECT_FALSE(call(target, std::nullopt, headers).has_header("Content-Encoding"))
          << accepted << " " << target;
    }
    EXPECT_EQ(call("/files/sub/1", std::nullopt, headers).body, "file 1");
  }
}

TEST_F(ExampleServer, AuditShowsAHeldSessionButNotItsSecret) {
  const std::string token = call("/login", "user=ada").body;
  const magazine::AnyEntry session = pool.least();
  const std::string audit = call("/audit").body;
  EXPECT_TRUE(StrContains(audit, R"("cache": "tokens")")) << audit;
  EXPECT_FALSE(StrContains(audit, token.substr(token.find('.') + 1)));
}

TEST_F(ExampleServer, UsersTextStaysText) {
  std::ofstream(root + "/public/page.html") << "<b>bold</b>";
  for (const httplib::Response& response :
       {whoami(call("/login", "user=<b>bold</b>").body), call("/files/page.html")}) {
    EXPECT_EQ(response.body, "<b>bold</b>");
    EXPECT_EQ(response.get_header_value("Content-Type"), "text/plain; charset=utf-8");
    EXPECT_EQ(response.get_header_value("X-Content-Type-Options"), "nosniff");
  }
}

TEST_F(ExampleServer, EqualQueriesAreLoadedOnce) {
  for (const char* query :
       {R"({"from":10,"to":100})", "\xef\xbb\xbf{\"to\": 1e2,\r\n\"from\": 10}"}) {
    EXPECT_EQ(call("/query", query).body, "{\"primes\":21,\"query\":{\"from\":10,\"to\":100}}\n");
  }
  EXPECT_TRUE(StrContains(call("/metrics").body, "magazine_loads_total{cache=\"queries\"} 1\n"));
}

TEST_F(ExampleServer, AStrikeInvalidatesOnlyTheResultsThatDependOnIt) {
  EXPECT_EQ(primes_between(1, 10), 4);
  EXPECT_EQ(primes_between(999'980, 1'000'005), 2);
  EXPECT_EQ(primes_between(2'000'000, 2'000'005), 1);

  EXPECT_EQ(call("/strike", "prime=1000003").status, 200);
  EXPECT_EQ(stats_of("queries").count, 2U);
  EXPECT_EQ(primes_between(999'980, 1'000'005), 1);
  EXPECT_EQ(primes_between(1, 10), 4);
  EXPECT_EQ(primes_between(2'000'000, 2'000'005), 1);
  EXPECT_EQ(stats_of("queries").loads, 4U);
}

TEST_F(ExampleServer, BadStrikeGetsTheReasonAndChangesNothing) {
  EXPECT_EQ(call("/strike", "prime=7").status, 200);
  EXPECT_EQ(primes_between(1, 10), 3);
  EXPECT_EQ(call("/strike", "prime=7").status, 404);
  EXPECT_EQ(call("/strike", "prime=8").body, "8 is no prime, or has been struck already\n");
  for (const char* body : {"", "prime=-3", "prime=2.5", "prime=50000017", "prime=2 OR 1"}) {
    EXPECT_EQ(call("/strike", body).status, 400) << body;
  }
  EXPECT_EQ(stats_of("queries").count, 1U);
}

TEST_F(ExampleServer, TheProfileIsAPageInWhichKeysStayText) {
  for (int i = 0; i < 3; ++i) call("/query", R"({"from":1,"to":9,"by":"<script>"})");
  const httplib::Response page = call("/profile");
  EXPECT_EQ(page.status, 200);
  EXPECT_EQ(page.get_header_value("Content-Type"), "text/html; charset=utf-8");
  EXPECT_TRUE(StrContains(page.body, ">queries</td>"));
  EXPECT_TRUE(StrContains(page.body, "&lt;script&gt;"));
  EXPECT_FALSE(StrContains(page.body, "<script"));
  EXPECT_TRUE(StrContains(call("/metrics").body, "magazine_subtree_hit_ratio_at_double{"));
}

TEST_F(ExampleServer, CountsAgreeWithTrialDivision) {
  const auto is_prime = [](int n) {
    for (int factor = 2; factor * factor <= n; ++factor) {
      if (n % factor == 0) return false;
    }
    return n >= 2;
  };
  // The table is filled 100,000 numbers at a time. 7,069 is the last factor that matters.
  const std::vector<std::pair<int, int>> ranges = {{49'999'900, 50'000'000},
                                                   {7069 * 7069, 7069 * 7069},
                                                   {199'967, 200'003},
                                                   {99'991, 100'003},
                                                   {100'000, 100'000},
                                                   {0, 0},
                                                   {0, 1},
                                                   {2, 2},
                                                   {3, 2},
                                                   {300'000, 5},
                                                   {0, 1000}};
  for (const auto& [from, to] : ranges) {
    int expected = 0;
    for (int n = from; n <= to; ++n) expected += is_prime(n) ? 1 : 0;
    EXPECT_EQ(primes_between(from, to), expected) << from << " to " << to;
  }
}

TEST_F(ExampleServer, DatabaseSharesThePoolAndMayBeLargerThanIt) {
  pool.set_max_heft(128 << 10);
  const std::string token = call("/login", "user=ada").body;
  EXPECT_EQ(primes_between(0, 300'000), 25'997);
  EXPECT_GT(stats_of("sqlite").heft, 64U << 10);
  EXPECT_GT(stats_of("sqlite").evictions, 0U);
  EXPECT_LE(pool.heft(), pool.max_heft());
  EXPECT_EQ(whoami(token).body, "ada");
  pool.clear();
  EXPECT_EQ(primes_between(3, 300'000), 25'996);
}

TEST_F(ExampleServer, TextInAQueryIsNeverSql) {
  const std::string query = R"({"from":1,"note":"'); DROP TABLE primes; --","to":9})";
  EXPECT_EQ(call("/query", query).body, "{\"primes\":4,\"query\":" + query + "}\n");
  EXPECT_EQ(call("/query", R"({"from":"1 OR 1","to":9})").status, 400);
  EXPECT_EQ(primes_between(1, 11), 5);
}

TEST_F(ExampleServer, QueryThatCannotWriteItsDatabaseSaysWhyAndCanBeRepeated) {
  EXPECT_EQ(primes_between(0, 100), 25);
  {
    rlimit usual{};
    ASSERT_EQ(::getrlimit(RLIMIT_FSIZE, &usual), 0);
    const auto handler = std::signal(SIGXFSZ, SIG_IGN);
    const absl::Cleanup restore = [&] {
      ::setrlimit(RLIMIT_FSIZE, &usual);
      std::signal(SIGXFSZ, handler);
    };
    const rlimit small = {.rlim_cur = 200 << 10, .rlim_max = usual.rlim_max};
    ASSERT_EQ(::setrlimit(RLIMIT_FSIZE, &small), 0);
    const httplib::Response response = call("/query", R"({"from":0,"to":300000})");
    EXPECT_EQ(response.status, 500);
    EXPECT_EQ(response.body, "SQLite: disk I/O error\n");
  }
  EXPECT_EQ(primes_between(0, 300'000), 25'997);
}

TEST_F(ExampleServer, BadQueryGetsTheReason) {
  for (const char* malformed : {R"({"from":)", R"({"to":1,"to":2})", "", "\xff"}) {
    const httplib::Response response = call("/query", malformed);
    EXPECT_EQ(response.status, 400);
    EXPECT_EQ(response.body, StrCat(magazine::Key::parse(malformed).status().message(), "\n"));
  }
  for (const char* to : {"-1", "1.5", "\"9\"", "18446744073709551615", "50000001"}) {
    const httplib::Response response = call("/query", StrCat(R"({"from":1,"to":)", to, "}"));
    EXPECT_EQ(response.status, 400) << to;
    EXPECT_TRUE(StrContains(response.body, "needs \"to\""));
  }
  EXPECT_EQ(call("/query", "[1]").status, 400);
}

TEST_F(ExampleServer, ServesNothingOutsideItsFolder) {
  std::filesystem::create_symlink(root + "/secret", root + "/public/link");
  std::filesystem::create_directory_symlink(root, root + "/public/up");
  std::ofstream(root + "/public/.hidden") << "hidden";
  ASSERT_EQ(::mkfifo((root + "/public/fifo").c_str(), 0600), 0);
  const std::vector<std::string> paths = {"../secret",
                                          "sub/../../secret",
                                          "%2e%2e/secret",
                                          "..%2fsecret",
                                          "%252e%252e/secret",
                                          root + "/secret",
                                          "sub/1%00.txt",
                                          "link",
                                          "up/secret",
                                          "fifo",
                                          "fifo/x",
                                          ".hidden",
                                          "sub",
                                          "",
                                          "missing",
                                          "%ff",
                                          std::string(300, 'n')};
  for (const std::string& path : paths) EXPECT_EQ(call("/files/" + path).status, 404) << path;
  EXPECT_EQ(call("/files/sub/1").body, "file 1");
}

TEST_F(ExampleServer, ReplacedFileIsSeenOnceItsDescriptorExpires) {
  EXPECT_EQ(call("/files/sub/1").body, "file 1");
  std::filesystem::rename(root + "/public/sub/2", root + "/public/sub/1");
  clock.advance(2s);
  EXPECT_EQ(call("/files/sub/1").body, "file 2");
}

TEST_F(ExampleServer, RefusesWebPages) {
  EXPECT_EQ(call("/audit", std::nullopt, {{"Host", "page.invalid"}}).status, 403);
  EXPECT_EQ(call("/audit", std::nullopt, {{"Origin", "null"}}).status, 403);
}

TEST_F(ExampleServer, PortInUseIsAnError) {
  const magazine::Pool other;  // A pool takes only one profiler.
  EXPECT_TRUE(StrContains(HttpServer(other, *service).start(port).status().message(), "in use"));
}

TEST_F(ExampleServer, SubsystemsShutDownOneByOne) {
  const auto statuses = [this] {
    return std::vector{call("/login", "user=ada").status, call("/files/sub/0").status,
                       call("/query", R"({"from":1,"to":9})").status};
  };
  EXPECT_EQ(call("/shutdown", "subsystem=all").status, 404);
  std::vector expected = {200, 200, 200};
  size_t next = 0;
  for (const char* name : {"tokens", "files", "queries"}) {
    EXPECT_EQ(statuses(), expected);
    EXPECT_TRUE(StrContains(call("/shutdown", StrCat("subsystem=", name)).body, "\"clean\": true"));
    expected[next++] = 503;
  }
  EXPECT_EQ(statuses(), expected);
  EXPECT_EQ(pool.count(), 0U);
}

TEST_F(ExampleServer, ConcurrentClientsEndOnACleanAudit) {
  constexpr int kClients = 4;
  constexpr int kRounds = 20;
  const auto client = [this](int id) {
    bool shut_down = false;
    for (int round = 0; round < kRounds; ++round) {
      const std::string user = StrCat("user", id, "-", round);
      EXPECT_EQ(whoami(call("/login", "user=" + user).body).body, user);
      const int file = (id * 7 + round * 3) % kFiles;
      EXPECT_EQ(call(StrCat("/files/sub/", file)).body, StrCat("file ", file));
      const auto answer = call("/query", StrCat(R"({"to":1000,"from":)", round % 3, "}"));
      if (shut_down || answer.status != 200) {
        EXPECT_EQ(answer.status, 503);
      } else {
        EXPECT_TRUE(StrContains(answer.body, "\"primes\":168,"));
      }
      EXPECT_EQ(call(round % 2 == 0 ? "/metrics" : "/audit").status, 200);
      if (id == 0 && round == kRounds / 2) {
        EXPECT_EQ(call("/shutdown", "subsystem=queries").status, 200);
        shut_down = true;
      }
    }
  };
  {
    std::vector<std::jthread> clients;
    clients.reserve(kClients);
    for (int id = 0; id < kClients; ++id) clients.emplace_back(client, id);
  }
  EXPECT_TRUE(StrContains(call("/audit").body, "\"clean\": true"));
  EXPECT_EQ(pool.count(), uint64_t{kClients * kRounds + 16});
}

}  // namespace
}  // namespace example
