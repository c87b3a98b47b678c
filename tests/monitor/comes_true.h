#pragma once

#include <chrono>
#include <thread>

#include "absl/functional/function_ref.h"

namespace magazine::test {

inline bool comes_true(absl::FunctionRef<bool()> condition) {
  const auto end = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > end) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return true;
}

}  // namespace magazine::test
