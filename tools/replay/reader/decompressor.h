#pragma once

#include <sys/types.h>

#include <functional>
#include <string>
#include <utility>

#include <absl/status/statusor.h>

namespace magazine::replay {

// Runs `PROGRAM -dc` as a filter. It sees only bytes: no shell, and no file name.
class Decompressor {
 public:
  // `next_input` gives the compressed bytes in blocks, and an empty one at their end.
  Decompressor(std::string program, std::function<std::string()> next_input)
      : program_(std::move(program)), next_input_(std::move(next_input)) {}
  Decompressor(const Decompressor&) = delete;
  Decompressor& operator=(const Decompressor&) = delete;
  ~Decompressor();

  // Looks for the program on the PATH.
  absl::Status start();

  // The next block. It is empty only once the program has vouched for the whole archive.
  absl::StatusOr<std::string> read();

 private:
  void feed();
  absl::Status finish();

  std::string program_;
  std::function<std::string()> next_input_;
  pid_t child_ = 0;
  // Our ends of the child's standard streams, or -1 once closed.
  int input_ = -1;
  int output_ = -1;
  int errors_ = -1;
  std::string unsent_;
  std::string complaint_;
};

}  // namespace magazine::replay
