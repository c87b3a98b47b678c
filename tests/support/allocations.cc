#include "support/allocations.h"

#include <malloc.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <new>

namespace magazine::test {
namespace {

constinit thread_local uint64_t attempts = 0;
constinit thread_local uint64_t failing_from = 0;
constinit thread_local uint64_t failing_until = 0;

// Relaxed throughout, so that allocating orders no threads and hides no race from the sanitizer.
constinit std::atomic<int64_t> bytes_in_use{0};

void* try_allocate(size_t size, size_t alignment) noexcept {
  const uint64_t attempt = attempts++;
  if (attempt >= failing_from && attempt < failing_until) return nullptr;
  void* memory = nullptr;
  if (posix_memalign(&memory, std::max(alignment, sizeof(void*)), size) != 0) return nullptr;
  bytes_in_use.fetch_add(static_cast<int64_t>(malloc_usable_size(memory)),
                         std::memory_order_relaxed);
  return memory;
}

void* allocate(size_t size, size_t alignment) {
  if (void* memory = try_allocate(size, alignment)) return memory;
  throw std::bad_alloc();
}

void deallocate(void* memory) noexcept {
  bytes_in_use.fetch_sub(static_cast<int64_t>(malloc_usable_size(memory)),
                         std::memory_order_relaxed);
  std::free(memory);
}

}  // namespace

uint64_t allocations() { return attempts; }

int64_t live_bytes() { return bytes_in_use.load(std::memory_order_relaxed); }

FailAllocation::FailAllocation(uint64_t nth, Mode mode) : first_failure_(attempts + nth) {
  failing_from = first_failure_;
  failing_until = mode == Mode::kOnce ? first_failure_ + 1 : UINT64_MAX;
}

FailAllocation::~FailAllocation() { failing_until = 0; }

bool FailAllocation::fired() const { return attempts > first_failure_; }

}  // namespace magazine::test

using magazine::test::allocate;
using magazine::test::deallocate;
using magazine::test::try_allocate;
using std::align_val_t;
using std::nothrow_t;

constexpr size_t kPlain = __STDCPP_DEFAULT_NEW_ALIGNMENT__;

// Every form, because the sanitizers supply their own for any that is left out.
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
void* operator new(size_t n) { return allocate(n, kPlain); }
void* operator new[](size_t n) { return allocate(n, kPlain); }
void* operator new(size_t n, align_val_t a) { return allocate(n, static_cast<size_t>(a)); }
void* operator new[](size_t n, align_val_t a) { return allocate(n, static_cast<size_t>(a)); }
void* operator new(size_t n, const nothrow_t&) noexcept { return try_allocate(n, kPlain); }
void* operator new[](size_t n, const nothrow_t&) noexcept { return try_allocate(n, kPlain); }
void* operator new(size_t n, align_val_t a, const nothrow_t&) noexcept {
  return try_allocate(n, static_cast<size_t>(a));
}
void* operator new[](size_t n, align_val_t a, const nothrow_t&) noexcept {
  return try_allocate(n, static_cast<size_t>(a));
}
void operator delete(void* p) noexcept { deallocate(p); }
void operator delete[](void* p) noexcept { deallocate(p); }
void operator delete(void* p, size_t) noexcept { deallocate(p); }
void operator delete[](void* p, size_t) noexcept { deallocate(p); }
void operator delete(void* p, align_val_t) noexcept { deallocate(p); }
void operator delete[](void* p, align_val_t) noexcept { deallocate(p); }
void operator delete(void* p, size_t, align_val_t) noexcept { deallocate(p); }
void operator delete[](void* p, size_t, align_val_t) noexcept { deallocate(p); }
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
