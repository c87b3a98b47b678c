#include <algorithm>
#include <cstddef>

#include "absl/base/optimization.h"
#include "magazine/internal/ownership.h"

// jemalloc and tcmalloc have this, and round sizes up by as much as a quarter.
extern "C" [[gnu::weak]] size_t nallocx(size_t size, int flags);

namespace magazine::internal {

size_t malloc_bytes(size_t requested) noexcept {
  if (requested == 0) return 0;
  if (ABSL_PREDICT_FALSE(nallocx != nullptr)) return nallocx(requested, 0);
  // glibc adds a word, and gives out multiples of two words and at least four.
  constexpr size_t kWord = sizeof(size_t);
  return std::max(4 * kWord, (requested + (3 * kWord) - 1) & ~((2 * kWord) - 1));
}

}  // namespace magazine::internal
