// This program, started again with a fresh heap. After its first answer it runs only when asked.

#pragma once

#include <sys/types.h>

#include <cstddef>
#include <span>
#include <string>
#include <vector>

namespace magazine::bench {

class Child {
 public:
  // `preload` is a library for LD_PRELOAD, or empty.
  Child(std::vector<std::string> arguments, const std::string& preload);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  // Lets it run until its next answer. Throws std::runtime_error if it gives none.
  template <class Result>
  Result ask() {
    Result result{};
    receive(std::as_writable_bytes(std::span(&result, 1)));
    return result;
  }

  // For the child, whose threads all stop until it is asked again. Returns whether that worked.
  template <class Result>
  static bool answer(const Result& result) {
    return send(std::as_bytes(std::span(&result, 1)));
  }

 private:
  void receive(std::span<std::byte> result);
  static bool send(std::span<const std::byte> result);

  const std::string command_;  // For errors.
  pid_t process_ = -1;
  int answers_ = -1;
  bool has_been_asked_ = false;
};

}  // namespace magazine::bench
