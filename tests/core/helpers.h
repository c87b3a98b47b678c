// Small things that the tests of behaviour, audits and faults share.

#pragma once

#include <gtest/gtest.h>

#include <cstring>
#include <functional>
#include <initializer_list>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/test_hooks.h"
#include "magazine/magazine.h"

namespace magazine::test {

// The keys at and below `scope`, oldest first: "1 2 3".
inline std::string keys_of(const Scope& scope) {
  std::string text;
  scope.every([&](const EntryView& view) { text += (text.empty() ? "" : " ") + view.key().str(); });
  return text;
}

// Each value is its key.
inline void put_keys(Cache<int>& cache, std::initializer_list<int> keys, uint64_t heft = 1) {
  for (const int key : keys) cache.put(key, key, heft);
}

inline void put_range(Cache<int>& cache, int first, int end, uint64_t heft = 1) {
  for (int key = first; key < end; ++key) cache.put(key, key, heft);
}

// The message of the exception that `call` throws. One of another type fails the test.
template <class Exception>
std::string thrown_by(absl::FunctionRef<void()> call) {
  try {
    call();
  } catch (const Exception& exception) {
    return exception.what();
  }
  return "(nothing was thrown)";
}

inline testing::AssertionResult mentions(const std::string& text, const std::string& part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess() << text;
  return testing::AssertionFailure() << "no \"" << part << "\" in: " << text;
}

// For pools whose entries outlive their caches on purpose.
inline void ignore_leaks(const Audit& /*audit*/) {}

// An immovable value that runs some code as it is destroyed.
class AtDestruction {
 public:
  explicit AtDestruction(std::function<void()> action) : action_(std::move(action)) {}
  AtDestruction(const AtDestruction&) = delete;
  AtDestruction& operator=(const AtDestruction&) = delete;
  ~AtDestruction() { action_(); }

 private:
  std::function<void()> action_;
};

// Calls `action` whenever this thread reaches the library's yield point `point`, or any if null.
class AtYieldPoint {
 public:
  AtYieldPoint(const char* point, std::function<void()> action)
      : point_(point), action_(std::move(action)) {
    current() = this;
    internal::hooks::on_yield = [](const char* reached, bool /*blocked*/) {
      const AtYieldPoint& self = *current();
      if (self.point_ == nullptr || std::strcmp(self.point_, reached) == 0) self.action_();
    };
  }
  AtYieldPoint(const AtYieldPoint&) = delete;
  AtYieldPoint& operator=(const AtYieldPoint&) = delete;
  ~AtYieldPoint() { internal::hooks::on_yield = nullptr; }

 private:
  static AtYieldPoint*& current() {
    thread_local AtYieldPoint* installed = nullptr;
    return installed;
  }

  const char* point_;
  std::function<void()> action_;
};

}  // namespace magazine::test
