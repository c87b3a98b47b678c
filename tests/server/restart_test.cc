// Runs the real program, as an operator would.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <stdexcept>
#include <string>
#include <utility>

#include "disk/scratch_folder.h"
#include "server/http.h"

namespace example {
namespace {

using magazine::test::ScratchFolder;
using testing::HasSubstr;

class ServerProcess {
 public:
  explicit ServerProcess(const ScratchFolder& cache_dir) {
    std::array<int, 2> ends{};
    process_ = ::pipe(ends.data()) == 0 ? ::fork() : -1;
    if (process_ < 0) throw std::runtime_error("cannot fork");
    if (process_ == 0) {
      ::prctl(PR_SET_PDEATHSIG, SIGKILL);
      ::dup2(ends[1], STDOUT_FILENO);
      ::execl(MAGAZINE_SERVER, "server", "--port=0", "--cache-dir", cache_dir.path().c_str(),
              nullptr);
      ::_exit(127);
    }
    ::close(ends[1]);
    output_ = ::fdopen(ends[0], "r");
    EXPECT_EQ(std::fscanf(output_, "Listening on http://127.0.0.1:%d", &port_), 1);
  }
  ServerProcess(const ServerProcess&) = delete;
  ServerProcess& operator=(const ServerProcess&) = delete;
  ~ServerProcess() {
    if (process_ != 0) stop(SIGKILL);
    std::fclose(output_);
  }

  std::string call(const char* path, const std::string& body = "") const {
    httplib::Client client("127.0.0.1", port_);
    client.set_read_timeout(60);
    const httplib::Result result =
        body.empty() ? client.Get(path)
                     : client.Post(path, body, "application/x-www-form-urlencoded");
    return result ? result->body : "no answer";
  }

  // Returns its wait status.
  int stop(int signal) {
    int status = -1;
    ::kill(process_, signal);
    ::waitpid(std::exchange(process_, 0), &status, 0);
    return status;
  }

 private:
  pid_t process_ = 0;
  FILE* output_ = nullptr;
  int port_ = 0;
};

constexpr const char* kFirstHundred = R"({"from": 1, "to": 100})";
constexpr const char* kFarAway = R"({"from": 3000000, "to": 3000100})";

TEST(ExampleServerProcess, RestartsWarmButWithoutWhatAStrikeChanged) {
  const ScratchFolder folder;
  ServerProcess first(folder);
  const std::string far_away = first.call("/query", kFarAway);
  first.call("/strike", "prime=7");
  EXPECT_THAT(first.call("/query", kFirstHundred), HasSubstr(R"("primes":24)"));
  EXPECT_EQ(first.stop(SIGTERM), 0);

  ServerProcess second(folder);
  EXPECT_EQ(second.call("/query", kFarAway), far_away);
  const std::string metrics = second.call("/metrics");
  EXPECT_THAT(metrics, HasSubstr("magazine_hits_total{cache=\"queries\"} 1\n"));
  EXPECT_THAT(metrics, HasSubstr("magazine_loads_total{cache=\"queries\"} 0\n"));
  EXPECT_THAT(metrics,
              HasSubstr("magazine_disk_entries{folder=\"" + folder.path().string() + "\"} 1\n"));
  EXPECT_THAT(second.call("/query", kFirstHundred), HasSubstr(R"("primes":25)"));
  second.stop(SIGKILL);

  const ServerProcess third(folder);
  EXPECT_EQ(third.call("/query", kFarAway), far_away);
  EXPECT_THAT(third.call("/metrics"), HasSubstr("magazine_disk_misses_total{folder=\"" +
                                                folder.path().string() + "\"} 1\n"));
}

}  // namespace
}  // namespace example
