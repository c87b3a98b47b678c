#include "replay/reader/decompressor.h"

#include <poll.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <iterator>
#include <system_error>

#include <absl/strings/ascii.h>
#include <absl/strings/str_format.h>

#include "replay/text.h"

namespace magazine::replay {
namespace {

constexpr size_t kLongestComplaint = 300;

void close_stream(int& descriptor) {
  if (descriptor >= 0) close(std::exchange(descriptor, -1));
}

// What is waiting in the stream. Closes it at its end.
std::string receive(int& descriptor) {
  std::string bytes(size_t{64} << 10, '\0');
  const ssize_t length = ::read(descriptor, bytes.data(), bytes.size());
  if (length == 0 || (length < 0 && errno != EINTR)) close_stream(descriptor);
  bytes.resize(length < 0 ? 0 : static_cast<size_t>(length));
  return bytes;
}

}  // namespace

Decompressor::~Decompressor() {
  for (int* stream : {&input_, &output_, &errors_}) close_stream(*stream);
  if (child_ == 0) return;
  kill(child_, SIGKILL);
  waitpid(child_, nullptr, 0);
}

absl::Status Decompressor::start() {
  int* const ours[] = {&input_, &output_, &errors_};
  int theirs[] = {-1, -1, -1};
  int error = 0;
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (int stream = 0; stream < std::ssize(ours) && error == 0; ++stream) {
    // Unlike a pipe, a socket can be written to without SIGPIPE after the child has given up.
    int ends[] = {-1, -1};
    error = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0
                ? posix_spawn_file_actions_adddup2(&actions, ends[1], stream)
                : errno;
    *ours[stream] = ends[0];
    theirs[stream] = ends[1];
  }
  std::string option = "-dc";
  char* const arguments[] = {program_.data(), option.data(), nullptr};
  if (error == 0)
    error = posix_spawnp(&child_, arguments[0], &actions, nullptr, arguments, environ);
  posix_spawn_file_actions_destroy(&actions);
  for (int& end : theirs) close_stream(end);
  if (error == 0) return absl::OkStatus();

  child_ = 0;
  return absl::UnavailableError(absl::StrFormat(
      "this is compressed with %1$s, but %2$s", program_,
      error == ENOENT ? "that program is not on the PATH; install it"
                      : "that program cannot be run: " + std::generic_category().message(error)));
}

absl::StatusOr<std::string> Decompressor::read() {
  while (output_ >= 0 || errors_ >= 0) {
    pollfd streams[] = {{input_, POLLOUT, 0}, {output_, POLLIN, 0}, {errors_, POLLIN, 0}};
    if (poll(streams, std::size(streams), -1) < 0 && errno != EINTR) {
      return absl::InternalError("cannot wait for " + program_ + ": " + last_error());
    }
    if (streams[2].revents != 0) {
      complaint_ = (complaint_ + receive(errors_)).substr(0, kLongestComplaint);
    }
    if (streams[1].revents != 0) {
      if (std::string block = receive(output_); !block.empty()) return block;
    } else if (streams[0].revents != 0) {
      feed();
    }
  }
  if (absl::Status status = finish(); !status.ok()) return status;
  return std::string();
}

void Decompressor::feed() {
  if (unsent_.empty()) unsent_ = next_input_();
  if (unsent_.empty()) return close_stream(input_);
  const ssize_t sent = send(input_, unsent_.data(), unsent_.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
  if (sent >= 0) {
    unsent_.erase(0, static_cast<size_t>(sent));
  } else if (errno != EAGAIN && errno != EINTR) {
    close_stream(input_);  // its exit status will say why
  }
}

absl::Status Decompressor::finish() {
  close_stream(input_);
  if (child_ == 0) return absl::OkStatus();
  int status = 0;
  if (waitpid(std::exchange(child_, 0), &status, 0) < 0) {
    return absl::InternalError("cannot wait for " + program_ + ": " + last_error());
  }
  if (WIFSIGNALED(status)) {
    return absl::AbortedError(
        absl::StrFormat("%s -dc was ended by signal %d", program_, WTERMSIG(status)));
  }
  if (WEXITSTATUS(status) == 0) return absl::OkStatus();
  absl::StripAsciiWhitespace(&complaint_);
  return absl::DataLossError(
      absl::StrFormat("%s -dc failed, so the file may be cut short or corrupt: %s", program_,
                      complaint_.empty() ? "it gave no reason" : printable(complaint_)));
}

}  // namespace magazine::replay
