#include "write/intake_report.h"

#include <algorithm>
#include <new>
#include <utility>

#include "base/allocator.h"
#include "dispose/callback_frame.h"
#include "write/limits.h"

namespace magazine::internal {
namespace {

// A thread adds up this much before it writes the line that all of them share.
constexpr uint64_t kBytesPerReport = 16 << 10;

}  // namespace

[[gnu::noinline]] Shard* IntakeReport::count(CacheCore& cache, uint64_t weight, Worker& worker) noexcept {
  Intake& intake = cache.pool.intake;
  worker.unreported_bytes += std::min(weight, uint64_t{1} << 48);  // Sums must not wrap.
  const bool is_due = worker.unreported_bytes >= kBytesPerReport;
  if (is_due) {
    intake.spend(std::exchange(worker.unreported_bytes, 0));
    catch_up_with_trims();
  }
  if (!intake.wants_help() && !(is_due && intake.is_spent())) return nullptr;
  Shard& root = cache.root().first_shard();
  Lifetime::keep(root);
  return &root;
}

[[gnu::noinline]] void IntakeReport::assist(Shard& root) noexcept {
  const KeepAlive keep(root);
  Lifetime::let_go(root);
  PoolCore& pool = keep.cache().pool;
  if (pool.intake.wants_help()) {
    WriteLock lock(pool);
    evict_batch(lock, keep.cache());
  }
  if (!pool.intake.is_spent()) return;
  const NoCancellation no_cancellation;  // A look reads files.
  try {
    if (const std::shared_ptr<Overseer> overseer = pool.intake.overseer()) {
      overseer->look_for_insert();
    }
  } catch (const std::bad_alloc&) {
    return;  // The insert has taken effect. A later one tries again.
  }
}

}  // namespace magazine::internal
