#include "store/index.h"

#include <algorithm>
#include <new>
#include <utility>

#include "absl/base/optimization.h"
#include "store/reclaimer.h"

namespace magazine::internal {
namespace {

// A table with fewer nodes than buckets is halved, unless it is this small already.
constexpr size_t kMinBucketsToShrink = 16;

// Growth then ends while the old table has at most 5.5 nodes a bucket, and halving ends before it
// is time to halve again.
constexpr size_t kBucketsMovedPerInsert = 2;
constexpr size_t kBucketsMovedPerErase = 4;

// Clearing this many takes about as long as moving one.
constexpr size_t kBucketsClearedPerMove = 32;

}  // namespace

Index::Index(Reclaimer& reclaimer, Table::Source source)
    : reclaimer_(reclaimer), source_(source), table_(Table::create(1, source).word()) {
  if (table_ == 0) throw std::bad_alloc();
}

Index::~Index() {
  Table(table_).destroy();
  coming_.destroy();
}

[[gnu::noinline]] void Index::grow_for(size_t nodes) {
  move_buckets(nodes * kBucketsMovedPerInsert);
  // Many nodes promised in a small table may take several doublings, each over at once.
  while (!has_room(coming_ ? coming_ : Table(table_), nodes)) {
    move_buckets(SIZE_MAX / kBucketsClearedPerMove);
    if (!start_resize(2 * Table(table_).buckets())) throw std::bad_alloc();
    move_buckets(nodes * kBucketsMovedPerInsert);
  }
}

void Index::count_in(size_t promised) noexcept {
  promised_ -= promised;
  size_ += promised;
}

void Index::count_out(size_t nodes) noexcept {
  size_ -= nodes;
  if (ABSL_PREDICT_FALSE(coming_ || is_sparse())) shrink_as_for(nodes);
}

[[gnu::noinline]] bool Index::shrink_as_for(size_t nodes) noexcept {
  const size_t buckets = Table(table_).buckets();
  if (!coming_ && is_sparse() && buckets >= kMinBucketsToShrink && buckets / 2 >= kept_buckets_) {
    start_resize(buckets / 2);  // Without memory for that, the large table serves on.
  }
  if (!coming_) return false;
  move_some_buckets(nodes * kBucketsMovedPerErase);
  return true;
}

[[gnu::noinline]] bool Index::start_resize(size_t buckets) noexcept {
  moved_buckets_ = 0;
  coming_ = Table::create(buckets, source_);
  return static_cast<bool>(coming_);
}

[[gnu::noinline]] void Index::move_some_buckets(size_t count) noexcept {
  const Table to = coming_;
  if (!to.clear_some(count * kBucketsClearedPerMove)) return;
  if (next_ == 0) next_ = to.word();
  const Table from(table_);
  const size_t end = moved_buckets_ + std::min(count, from.buckets() - moved_buckets_);
  for (size_t home = std::exchange(moved_buckets_, end); home < end; ++home) {
    if (home + 1 < from.buckets()) {
      from.for_each_near(home + 1, [](Table::Found found) { found.node->prefetch(); });
    }
    const auto for_each_own = [&](auto visit) {
      from.for_each_near(home, [&](Table::Found found) {
        const uint64_t hash = weaken_hash(found.node->key().hash());
        if (from.home_of(hash) == home) visit(found, hash);
      });
    };
    from.lock(home);
    for_each_own([&](Table::Found found, uint64_t hash) { to.insert(*found.node, hash); });
    yield_point("index.copied");
    from.mark_moved(home);
    uint64_t tags = 0;
    for_each_own([&](Table::Found found, uint64_t /*hash*/) { tags |= from.erase(found, home); });
    from.unlock(home, tags);
  }
  if (end < from.buckets()) return;
  table_ = to.word();
  yield_point("index.switched");
  next_ = 0;
  coming_ = Table();
  reclaimer_.retire(from);
}

bool Index::scan(uint64_t& cursor, absl::FunctionRef<void(Node&, uint64_t)> visit) {
  Table table(table_);
  size_t home = table.home_of(cursor);
  uint64_t last = table.first_hash_of(home + 1) - 1;  // Wraps at the end.
  if (table.has_moved(home)) {
    table = Table(next_);
    home = table.home_of(cursor);
    last = std::min(last, table.first_hash_of(home + 1) - 1);
  }
  if (home + 1 < table.buckets()) {
    table.for_each_near(home + 1, [](Table::Found found) { found.node->prefetch(); });
  }
  table.for_each_near(home, [&](Table::Found found) {
    const uint64_t hash = found.node->key().hash();
    if (weaken_hash(hash) < cursor || weaken_hash(hash) > last) return;
    yield_point("index.scanning");
    visit(*found.node, hash);
  });
  cursor = last + 1;
  return cursor != 0;
}

}  // namespace magazine::internal
