#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/base/optimization.h"
#include "magazine/internal/ownership.h"

// jemalloc and tcmalloc have this, and round sizes up by as much as a quarter.
extern "C" [[gnu::weak]] size_t nallocx(size_t size, int flags);
// mimalloc's. For a large block it leaves out the pages at the end, which are never touched.
extern "C" [[gnu::weak]] size_t mi_good_size(size_t size);

namespace magazine::internal {
namespace {

// Zero once the allocator is known to be glibc's, so that every insert needs only one comparison.
// Relaxed, since it publishes nothing.
constinit std::atomic<size_t> ask_allocator_up_to{SIZE_MAX};

// glibc adds a word, and gives out multiples of two words and at least four.
size_t glibc_bytes(size_t requested) {
  constexpr size_t kWord = sizeof(size_t);
  return std::max(4 * kWord, (requested + (3 * kWord) - 1) & ~((2 * kWord) - 1));
}

[[gnu::noinline]] size_t ask_allocator(size_t requested) noexcept {
  if (requested == 0) return 0;
  if (nallocx != nullptr) return nallocx(requested, 0);
  if (mi_good_size != nullptr) return mi_good_size(requested);
  ask_allocator_up_to.store(0, std::memory_order_relaxed);
  return glibc_bytes(requested);
}

}  // namespace

size_t malloc_bytes(size_t requested) noexcept {
  if (ABSL_PREDICT_FALSE(requested <= ask_allocator_up_to.load(std::memory_order_relaxed))) {
    return ask_allocator(requested);
  }
  return glibc_bytes(requested);
}

}  // namespace magazine::internal
