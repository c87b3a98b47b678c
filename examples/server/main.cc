// An HTTP server whose logins, query results and open files share one pool. See docs/server.md.

#include <csignal>
#include <filesystem>
#include <iostream>
#include <string>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "absl/strings/substitute.h"
#include "server/http.h"

namespace {

constexpr const char* kUsage = R"(Usage: magazine_server [--port N] [--folder PATH]
  --port    On 127.0.0.1. The default is 8080; 0 takes any free port.
  --folder  What /files/ serves. The default is this example's source code.
)";

constexpr const char* kThingsToTry = R"(Listening on $0. Try:
  token=$$(curl -s $0/login -d user=ada)
  curl $0/whoami -H "Authorization: Bearer $$token"
  curl $0/query -d '{"from": 1, "to": 10000000}'
  curl $0/files/$1
  curl $0/metrics
  curl $0/audit
  curl $0/shutdown -d subsystem=queries
Stop with Ctrl-C.
)";

struct Flags {
  int port = 8080;
  std::string folder = std::filesystem::path(__FILE__).parent_path();
  bool help = false;
};

absl::StatusOr<Flags> parse_flags(int argc, char** argv) {
  Flags flags;
  for (int i = 1; i < argc; ++i) {
    auto [name, value] =
        std::pair<std::string, std::string>(absl::StrSplit(argv[i], absl::MaxSplits('=', 1)));
    if (name == "--help" || name == "-h") return Flags{.help = true};
    if (name != "--port" && name != "--folder") {
      return absl::InvalidArgumentError("unknown argument " + name);
    }
    if (name == argv[i] && i + 1 < argc) value = argv[++i];
    if (value.empty()) return absl::InvalidArgumentError(name + " needs a value");
    if (name == "--folder") {
      flags.folder = value;
    } else if (!absl::SimpleAtoi(value, &flags.port) || flags.port < 0 || flags.port > 65535) {
      return absl::InvalidArgumentError("--port takes a number from 0 to 65535, not " + value);
    }
  }
  return flags;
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
  magazine::Pool pool({.max_heft = 64 << 20});
  example::Service service(pool, *std::move(folder));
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
  const magazine::Audit audit = pool.close();
  std::cout << audit;
  return audit.clean() ? absl::OkStatus() : absl::InternalError("entries were leaked");
}

}  // namespace

int main(int argc, char** argv) {
  const absl::StatusOr<Flags> flags = parse_flags(argc, argv);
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
