#include "cache/lifetime.h"

#include <memory>

#include "absl/base/optimization.h"
#include "cache/core.h"
#include "cache/tree.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {
namespace {

// What a seat's count becomes when it is folded in. The decrements still to come leave it this
// high.
constexpr uint32_t kFolded = 3U << 30;
constexpr uint32_t kLeastFolded = 2U << 30;

}  // namespace

bool Lifetime::try_add_owner() {
  uint64_t references = references_;
  while (references != 0 && !references_.compare_exchange_weak(references, references + kOwner)) {
  }
  return references != 0;
}

void Lifetime::add_detached(Seat* seat) { seat != nullptr ? ++seat->disposals : ++references_; }

// The count goes up first, because a disposal may take its share the instant the seat is folded.
void Lifetime::fold_in(Seat& seat) {
  for (uint32_t seen = seat.disposals;;) {
    const uint32_t added = seen;
    references_ += added;
    yield_point("lifetime.folding");
    if (seat.disposals.compare_exchange_strong(seen, kFolded)) return;
    references_ -= added;
  }
}

void Lifetime::drop_detached(CacheCore& cache, Seat* seat) noexcept {
  tsan_release(&cache);
  if (seat == nullptr || seat->disposals-- >= kLeastFolded) drop(cache, 1);
}

[[gnu::noinline]] void Lifetime::drop(CacheCore& cache, uint64_t amount) noexcept {
  for (CacheCore* next = &cache; next != nullptr; amount = kOwner) {
    tsan_release(next);
    if (ABSL_PREDICT_TRUE(next->lifetime.references_.fetch_sub(amount) != amount)) return;
    tsan_acquire(next);
    CacheCore* parent = next->parent();
    const std::unique_ptr<PoolCore> pool(parent == nullptr ? &next->pool : nullptr);
    const std::unique_ptr<CacheCore> last(std::exchange(next, parent));
    if (parent != nullptr) leave_tree(*last);
  }
}

KeepAlive::KeepAlive(CacheCore& cache) noexcept : cache_(cache) { cache.lifetime.add_owner(); }

}  // namespace magazine::internal
