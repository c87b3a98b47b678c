#pragma once

#include <stdexcept>

namespace magazine::replay {

// A file that cannot be read or written. Nothing recovers from one: it ends the command.
class FileError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A command line that makes no sense.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace magazine::replay
