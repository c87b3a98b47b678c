#include "store/index.h"

#include <algorithm>
#include <new>
#include <utility>

#include "store/reclaimer.h"

namespace magazine::internal {
namespace {

// Beyond 9 nodes in 14 slots, so many buckets overflow that misses take a fifth longer.
constexpr size_t kMaxNodesPerTwoBuckets = 9;

// A table with fewer nodes than buckets is halved, unless it is this small already.
constexpr size_t kMinBucketsToShrink = 16;

// Growth then ends while the old table has under 5 nodes a bucket, and halving ends before it
// is time to halve again.
constexpr size_t kNodesPerStep = 8;
constexpr size_t kBucketsPerNode = 4;

// In nodes. Each look at the index takes all the stripes.
constexpr size_t kLeastPostponement = 256;

// Clearing this many takes about as long as moving one.
constexpr size_t kBucketsClearedPerMove = 32;

}  // namespace

Index::Index(Reclaimer& reclaimer, Table::Source source)
    : table_(Table::create(1, source).word()), reclaimer_(reclaimer), source_(source) {
  if (table_ == 0) throw std::bad_alloc();
}

Index::~Index() {
  reclaimer_.add_index_bytes(kCacheLine - Table(table_).bytes());
  Table(table_).destroy();
  coming_.destroy();
}

void Index::prefetch(Lane& lane, std::span<const uint64_t> for_buckets,
                     std::span<const uint64_t> for_nodes) const {
  const Table table(table_.load());
  for (const uint64_t hash : for_buckets) __builtin_prefetch(&table.home(hash));
  for (const uint64_t hash : for_nodes) {
    bool absent = false;
    if (const Table::Slot* slot = guess(lane, hash, absent)) Node::prefetch(slot->load());
  }
}

[[gnu::noinline]] Table Index::lock_home(Lane* lane, uint64_t hash) const {
  Table locked;
  until_settled(lane, [&](Table table, Table previous) {
    Table::Bucket& home = (locked = table).home(hash);
    home.lock();
    if (!home.has_moved() && is_in_use(table, previous)) return true;
    home.unlock();
    return false;
  });
  return locked;
}

Index::Leeway Index::fit(size_t nodes, After after, Shrinking shrinking) noexcept {
  const auto most = [this]() MAGAZINE_LOCKED {
    return Table(table_).buckets() * kMaxNodesPerTwoBuckets / 2;
  };
  const auto least = [this]() MAGAZINE_LOCKED {
    return Table(table_).buckets() >= kMinBucketsToShrink ? Table(table_).buckets() : 0;
  };
  if (!coming_ && nodes >= most()) start_resize(2 * Table(table_).buckets());
  if (!coming_ && nodes < least()) {
    if (shrinking == Shrinking::kPostponed)
      return {most() - nodes, std::max(nodes / 2, kLeastPostponement)};
    start_resize(Table(table_).buckets() / 2);
  }
  if (coming_) move_buckets(kBucketsPerNode * (after == After::kInserts ? kNodesPerStep : 1));
  if (coming_) return {.more = kNodesPerStep, .fewer = 0, .is_resizing = true};
  return {most() - std::min(nodes, most()),
          least() != 0 ? nodes - std::min(nodes, least()) : nodes};
}

// Without memory for that, the present table serves on.
void Index::start_resize(size_t buckets) noexcept {
  moved_buckets_ = 0;
  coming_ = Table::create(buckets, source_);
}

void Index::move_buckets(size_t count) noexcept {
  const Table to = coming_;
  if (!to.clear_some(count * kBucketsClearedPerMove)) return;
  if (next_ == 0) next_ = to.word();
  const Table from(table_);
  const size_t end = moved_buckets_ + std::min(count, from.buckets() - moved_buckets_);
  for (size_t home = std::exchange(moved_buckets_, end); home < end; ++home) {
    if (home + 1 < from.buckets()) {
      from.for_each_near(home + 1, [](Table::Found found) { Node::prefetch(found.node); });
    }
    const auto for_each_own = [&](auto visit) {
      from.for_each_near(home, [&](Table::Found found) {
        const uint64_t hash = weaken_hash(found.node->key().hash());
        if (from.home_of(hash) == home) visit(found, hash);
      });
    };
    Table::Bucket& moved = from.bucket(home);
    moved.lock();
    for_each_own(
        [&](Table::Found found, uint64_t hash) { to.insert(to.home(hash), *found.node, hash); });
    yield_point("index.copied");
    moved.mark_moved();
    uint64_t tags = 0;
    for_each_own(
        [&](Table::Found found, uint64_t /*hash*/) { tags |= from.erase(moved, *found.slot); });
    moved.unlock(tags);
  }
  if (end < from.buckets()) return;
  table_ = to.word();
  yield_point("index.switched");
  next_ = 0;
  coming_ = Table();
  reclaimer_.add_index_bytes(to.bytes() - from.bytes());
  reclaimer_.retire(from);
}

bool Index::scan(uint64_t& cursor, absl::FunctionRef<void(Node&, uint64_t)> visit) {
  Table table(table_);
  size_t home = table.home_of(cursor);
  uint64_t last = table.first_hash_of(home + 1) - 1;  // Wraps at the end.
  if (table.bucket(home).has_moved()) {
    table = Table(next_);
    home = table.home_of(cursor);
    last = std::min(last, table.first_hash_of(home + 1) - 1);
  }
  if (home + 1 < table.buckets()) {
    table.for_each_near(home + 1, [](Table::Found found) { Node::prefetch(found.node); });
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
