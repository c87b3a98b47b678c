#include "weight/extra_stack.h"

#include <pthread.h>
#include <sys/mman.h>

#include <new>
#include <utility>

// Each is null unless the program has its sanitizer, which it may though this library has not.
extern "C" {
[[gnu::weak]] void __sanitizer_start_switch_fiber(void** fake_stack, const void* to, size_t size);
[[gnu::weak]] void __sanitizer_finish_switch_fiber(void* fake_stack, const void** from,
                                                   size_t* size);
[[gnu::weak]] void* __tsan_get_current_fiber();
[[gnu::weak]] void* __tsan_create_fiber(unsigned flags);
[[gnu::weak]] void __tsan_destroy_fiber(void* fiber);
[[gnu::weak]] void __tsan_switch_to_fiber(void* fiber, unsigned flags);
}

namespace magazine::internal {
namespace {

// A whole number of pages, whatever their size.
constexpr size_t kStackGuardBytes = 64 << 10;

// makecontext() cannot pass a pointer.
constinit thread_local ExtraStack* stack_being_entered = nullptr;

bool has_asan() { return __sanitizer_start_switch_fiber != nullptr; }
bool has_tsan() { return __tsan_switch_to_fiber != nullptr; }

}  // namespace

ExtraStack::ExtraStack()
    : memory_(mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK,
                   -1, 0)) {
  if (memory_ == MAP_FAILED) throw std::bad_alloc();
  if (mprotect(memory_, kStackGuardBytes, PROT_NONE) != 0) {
    munmap(memory_, kBytes);
    throw std::bad_alloc();
  }
  if (has_tsan()) tsan_fiber_ = __tsan_create_fiber(0);
}

ExtraStack::~ExtraStack() {
  if (has_tsan()) __tsan_destroy_fiber(tsan_fiber_);
  munmap(memory_, kBytes);
}

void ExtraStack::run(absl::FunctionRef<void()> body) {
  getcontext(&own_);
  own_.uc_stack.ss_sp = memory_;
  own_.uc_stack.ss_size = kBytes;
  own_.uc_link = &caller_;
  makecontext(&own_, enter, 0);
  body_ = &body;
  stack_being_entered = this;

  // A cancellation cannot unwind from one stack to another, so it is put off.
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  void* fake_stack = nullptr;
  void* const caller_fiber = has_tsan() ? __tsan_get_current_fiber() : nullptr;
  if (has_asan()) __sanitizer_start_switch_fiber(&fake_stack, memory_, kBytes);
  if (has_tsan()) __tsan_switch_to_fiber(tsan_fiber_, 0);
  swapcontext(&caller_, &own_);
  if (has_tsan()) __tsan_switch_to_fiber(caller_fiber, 0);
  if (has_asan()) __sanitizer_finish_switch_fiber(fake_stack, nullptr, nullptr);
  pthread_setcancelstate(cancel_state, nullptr);

  body_ = nullptr;
  if (thrown_) std::rethrow_exception(std::exchange(thrown_, nullptr));
}

// Its own frame outlasts AddressSanitizer's record of the stack.
[[gnu::no_sanitize_address]] void ExtraStack::enter() {
  ExtraStack& self = *stack_being_entered;
  if (has_asan()) {
    __sanitizer_finish_switch_fiber(nullptr, &self.caller_stack_, &self.caller_stack_bytes_);
  }
  try {
    (*self.body_)();
  } catch (...) {
    self.thrown_ = std::current_exception();
  }
  if (has_asan()) {
    __sanitizer_start_switch_fiber(nullptr, self.caller_stack_, self.caller_stack_bytes_);
  }
}

}  // namespace magazine::internal
