#include "child.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <stdexcept>
#include <utility>

#include "absl/strings/str_join.h"

namespace magazine::bench {

Child::Child(std::vector<std::string> arguments, const std::string& preload)
    : command_("LD_PRELOAD=" + preload + " " + absl::StrJoin(arguments, " ")) {
  arguments.insert(arguments.begin(), "magazine_monitor_bench");
  std::vector<char*> words(arguments.size() + 1);
  std::ranges::transform(arguments, words.begin(), [](std::string& word) { return word.data(); });
  std::string setting = "LD_PRELOAD=" + preload;
  const std::array<char*, 2> environment = {setting.data(), nullptr};

  std::array<int, 2> ends{};
  process_ = pipe2(ends.data(), O_CLOEXEC) == 0 ? fork() : -1;
  if (process_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);  // A stopped process would otherwise stay for ever.
    dup2(ends[1], STDOUT_FILENO);
    execve("/proc/self/exe", words.data(), environment.data());
    _exit(EXIT_FAILURE);
  }
  if (process_ < 0) throw std::runtime_error("cannot start a process");
  close(ends[1]);
  answers_ = ends[0];
}

Child::~Child() {
  kill(process_, SIGKILL);
  waitpid(process_, nullptr, 0);
  close(answers_);
}

void Child::receive(std::span<std::byte> result) {
  if (std::exchange(has_been_asked_, true)) kill(process_, SIGCONT);
  if (read(answers_, result.data(), result.size()) != std::ssize(result)) {
    throw std::runtime_error("no answer from " + command_);
  }
  siginfo_t state{};
  waitid(P_PID, static_cast<id_t>(process_), &state, WSTOPPED | WEXITED | WNOWAIT);
}

bool Child::send(std::span<const std::byte> result) {
  return write(STDOUT_FILENO, result.data(), result.size()) == std::ssize(result) &&
         std::raise(SIGSTOP) == 0;
}

}  // namespace magazine::bench
