// An HTTP server whose logins, query results, database pages and open files share one pool.
// See docs/server.md.

#include <csignal>
#include <iostream>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/substitute.h"
#include "magazine/sqlite.h"
#include "server/flags.h"
#include "server/http.h"

namespace {

using example::Flags;
using example::kUsage;

constexpr const char* kThingsToTry = R"(Listening on $0. Try:
  token=$$(curl -s $0/login -d user=ada)
  curl $0/whoami -H "Authorization: Bearer $$token"
  curl -X POST $0/logout -H "Authorization: Bearer $$token"
  curl $0/query -d '{"from": 1, "to": 10000000}'
  curl $0/strike -d prime=7
  curl $0/files/$1
  curl $0/metrics
  curl $0/audit
  curl $0/shutdown -d subsystem=queries
Open $0/profile in a browser, to see what more memory would buy.
Stop with Ctrl-C.
)";

std::optional<example::RedisOptions> redis_options(const Flags& flags) {
  if (!flags.redis) return std::nullopt;
  const auto report = [](const std::string& news) {
    std::cerr << "magazine_server: " + news + "\n";
  };
  return example::RedisOptions{.tracking = {.address = *flags.redis, .report = report}};
}

absl::Status serve_until_signal(const Flags& flags) {
  // Blocked before any thread starts, so that only sigwait() gets them.
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGINT);
  sigaddset(&signals, SIGTERM);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);

  absl::StatusOr<example::File> folder = example::File::open_folder(flags.folder);
  if (!folder.ok()) return folder.status();
  magazine::Pool pool({.max_bytes = 64 << 20});
  // Here and not in the Service, because it is for the whole process.
  if (absl::Status status = magazine::install_sqlite_page_cache(pool, "sqlite"); !status.ok()) {
    return status;
  }
  example::Service service(pool, *std::move(folder), redis_options(flags));
  if (flags.cache_dir) {
    const absl::StatusOr<std::string> found = service.restore(*flags.cache_dir);
    if (!found.ok()) return found.status();
    std::cerr << "magazine_server: " << *found << "\n";
  }
  {
    example::HttpServer server(pool, service);
    const absl::StatusOr<int> port = server.start(flags.port);
    if (!port.ok()) return port.status();
    std::cout << absl::Substitute(kThingsToTry, "http://127.0.0.1:" + std::to_string(*port),
                                  flags.folder == Flags().folder ? "service.cc" : "NAME")
              << std::flush;
    int received = 0;
    sigwait(&signals, &received);
  }
  std::cout << "\n" << pool.stats();
  absl::Status saved = service.save();  // First, since a cache that closes drops what it has saved.
  const magazine::Audit audit = pool.close();
  std::cout << audit;
  return audit.clean() ? saved : absl::InternalError("entries were leaked");
}

}  // namespace

int main(int argc, char** argv) {
  const absl::StatusOr<Flags> flags = example::parse_flags({argv + 1, argv + argc});
  if (!flags.ok()) {
    std::cerr << "magazine_server: " << flags.status().message() << "\n" << kUsage;
    return 2;
  }
  if (flags->help) {
    std::cout << kUsage;
    return 0;
  }
  const absl::Status status = serve_until_signal(*flags);
  if (!status.ok()) std::cerr << "magazine_server: " << status.message() << "\n";
  return status.ok() ? 0 : 1;
}
