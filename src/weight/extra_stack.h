#pragma once

#include <ucontext.h>

#include <cstddef>
#include <exception>

#include "absl/functional/function_ref.h"

namespace magazine::internal {

// A stack on which a recursion can go on. The thread stays the same, and so do its locks and
// thread-locals.
class ExtraStack {
 public:
  // Only the pages that are touched take memory.
  static constexpr size_t kBytes = size_t{3} << 19;

  ExtraStack();  // Throws std::bad_alloc.
  ExtraStack(const ExtraStack&) = delete;
  ExtraStack& operator=(const ExtraStack&) = delete;
  ~ExtraStack();

  // Throws what `body` throws.
  void run(absl::FunctionRef<void()> body);

 private:
  static void enter();

  void* memory_;
  ucontext_t own_{};
  ucontext_t caller_{};
  const absl::FunctionRef<void()>* body_ = nullptr;
  std::exception_ptr thrown_;

  // For the sanitizers.
  const void* caller_stack_ = nullptr;
  size_t caller_stack_bytes_ = 0;
  void* tsan_fiber_ = nullptr;
};

}  // namespace magazine::internal
