#include "dispose/callback_frame.h"

#include <pthread.h>
#include <unwind.h>

#include <bit>
#include <cstdint>
#include <new>

#include "absl/cleanup/cleanup.h"
#include "base/thread_identity.h"

namespace magazine::internal {
namespace {

constexpr int kMaxNesting = 16;

struct Frame;

// A call of run_callback(), which may have returned, or be on some other fiber's stack.
struct FrameHint {
  Frame* frame = nullptr;
  uintptr_t frame_address = 0;
  uintptr_t return_address = 0;
  int depth = 0;  // How many with a backlog enclose it, itself included.
};

struct Frame {
  FrameHint outer;
  Backlog* backlog;
  bool is_deep = false;  // Known to have a depth of kMaxNesting, or to be taken for that.
};

constinit thread_local FrameHint thread_hint;

// Compilers assume that a function stays on one thread, and would keep the address. Only one that
// is not inlined, and has run no user code yet, may do without this.
[[gnu::noinline]] FrameHint& innermost() {
  FrameHint* address = &thread_hint;
  asm volatile("" : "+r"(address));
  return *address;
}

// Calls `visit(return address, stack pointer)` for each call in progress until it returns false.
template <class Visit>
void unwind(Visit visit) {
  const auto step = [](_Unwind_Context* context, void* function) {
    const bool goes_on =
        (*static_cast<Visit*>(function))(_Unwind_GetIP(context), _Unwind_GetCFA(context));
    return goes_on ? _URC_NO_REASON : _URC_END_OF_STACK;
  };
  _Unwind_Backtrace(step, &visit);
}

// How far the unwinder's stack pointer for a call of run_callback() is from that call's frame.
uintptr_t frame_offset() {
  uintptr_t offset = 0;
  run_callback([&offset] {
    const FrameHint own = innermost();
    unwind([&](uintptr_t return_address, uintptr_t stack) {
      if (return_address == own.return_address) offset = stack - own.frame_address;
      return return_address != own.return_address;
    });
  });
  return offset;
}

// Calls `visit` with the hinted frames that really are on this stack, innermost first.
template <class Visit>
void for_each_frame(Visit visit) {
  static constinit std::atomic<uintptr_t> known_offset{0};
  FrameHint hint = innermost();
  if (hint.frame == nullptr) return;
  if (known_offset == 0) known_offset = frame_offset();
  unwind([&, offset = known_offset.load()](uintptr_t return_address, uintptr_t stack) {
    if (return_address != hint.return_address || stack != hint.frame_address + offset) return true;
    Frame& frame = *hint.frame;
    hint = frame.outer;
    return visit(frame) && hint.frame != nullptr;
  });
}

[[gnu::noinline]] Backlog* backlog_if_truly_deep() noexcept {
  Frame* first = nullptr;
  int depth = 0;
  for_each_frame([&](Frame& frame) {
    if (frame.backlog == nullptr) return true;
    if (first == nullptr) first = &frame;
    first->is_deep = first->is_deep || ++depth == kMaxNesting;
    return !first->is_deep;
  });
  if (first != nullptr && first->is_deep) return first->backlog;
  innermost().depth = depth;
  return nullptr;
}

}  // namespace

// An old hint can match a later call at the same place, so the Frame must be at the same place too.
// A local might not be: sanitizers move those off the stack.
[[gnu::noinline]] void run_callback(absl::FunctionRef<void()> body, Backlog* backlog) {
  FrameHint& hint = thread_hint;
  auto* frame = ::new (__builtin_alloca(sizeof(Frame))) Frame{hint, backlog};
  hint = {frame, std::bit_cast<uintptr_t>(__builtin_frame_address(0)),
          std::bit_cast<uintptr_t>(__builtin_return_address(0)),
          hint.depth + (backlog != nullptr ? 1 : 0)};
  const absl::Cleanup leave = [frame] { innermost() = frame->outer; };
  body();
}

void put_off_callbacks(absl::FunctionRef<void()> body, Backlog& backlog) {
  const auto as_if_deep = [body] {
    FrameHint& own = innermost();
    own.depth = kMaxNesting;
    own.frame->is_deep = true;
    body();
  };
  run_callback(as_if_deep, &backlog);
}

bool is_in_callback() noexcept {
  bool found = false;
  for_each_frame([&found](Frame& /*frame*/) { return !(found = true); });
  return found;
}

[[gnu::noinline]] Backlog* backlog_if_deep() noexcept {
  return thread_hint.depth < kMaxNesting ? nullptr : backlog_if_truly_deep();
}

NoCancellation::NoCancellation() noexcept : thread_(system_thread_id()) {
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state_);
}

// A fiber that has moved has no business with its new thread's state.
NoCancellation::~NoCancellation() {
  if (system_thread_id() == thread_) pthread_setcancelstate(state_, nullptr);
}

}  // namespace magazine::internal
