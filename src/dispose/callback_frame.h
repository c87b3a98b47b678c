// Which of the library's callbacks the running code is inside.
//
// A thread-local cannot say: a fiber may leave its thread in the middle of a callback, and another
// may take its place. So the thread-local is only a hint, and on the rare occasions when the answer
// matters, the stack is unwound to check it.

#pragma once

#include "absl/functional/function_ref.h"
#include "dispose/replies.h"
#include "store/node.h"

namespace magazine::internal {

// The callbacks that have been put off until the one that is running returns.
struct Backlog {
  bool empty() const { return disposals.empty() && replies.empty(); }

  NodeList disposals;
  Replies replies;
};

// Runs user code that keeps some entry alive. If the code is a disposal or a `done`, nested ones
// may be queued in `backlog`, and `body` must empty it.
void run_callback(absl::FunctionRef<void()> body, Backlog* backlog = nullptr);

// Runs the library's own code, and queues in `backlog` every callback that it sets off.
void put_off_callbacks(absl::FunctionRef<void()> body, Backlog& backlog);

bool is_in_callback() noexcept;

// A value that holds an entry releases it from its destructor, which disposes of that entry in
// turn, and a `done` may start a load that ends at once. Sixteen levels nest, so that calls made
// from callbacks finish their work before they return. Below those this gives the innermost one's
// backlog, so a chain of any length needs bounded stack.
Backlog* backlog_if_deep() noexcept;

// Puts off pthread_cancel, whose unwinding would abort the process in code that may not throw.
class NoCancellation {
 public:
  NoCancellation() noexcept;
  NoCancellation(const NoCancellation&) = delete;
  NoCancellation& operator=(const NoCancellation&) = delete;
  ~NoCancellation();

 private:
  uint32_t thread_;
  int state_ = 0;
};

}  // namespace magazine::internal
