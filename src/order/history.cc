#include "order/history.h"

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

namespace magazine::internal {
namespace {

// With two, long reuse distances go unseen; four gain almost nothing more.
constexpr uint64_t kGhostsPerEntry = 3;

// Enough for a cache of a few entries to notice a loop.
constexpr uint64_t kMinBuckets = 4;

// A full bucket usually drops the ghost in this way. One time in kKeepOneIn it drops the next one
// instead, and so on, which keeps a thin sample long enough to find loops far beyond the table.
constexpr size_t kLastOrdinaryWay = 5;
constexpr uint64_t kKeepOneIn = 4;

uint32_t tag_of(uint64_t hash) { return static_cast<uint32_t>(hash >> 32 ^ hash); }

uint64_t excess(uint64_t value, uint64_t over) { return value > over ? value - over : 0; }

}  // namespace

uint64_t History::buckets_for(uint64_t entries) { return entries * kGhostsPerEntry / kWays; }

// A cache that holds little of its parent's space needs more ghosts than its entries pay for, or it
// would never see the reuse that earns it more. It may borrow as much of its rivals' allowance as
// nobody has borrowed: half if it is alone, and never more than the whole between all borrowers.
bool History::fit(uint64_t own, uint64_t rivals, uint64_t steps) noexcept {
  const uint64_t earned = kMinBuckets + buckets_for(own);
  for (;; --steps) {
    set_loan(excess(size(), earned));
    const uint64_t wanted = earned + excess(buckets_for(excess(rivals, own)), pool_loans_);
    const uint64_t slack = 1 + wanted / 8;  // Or a wavering count would keep dropping ghosts.
    if (size() >= wanted && size() <= wanted + slack) return true;
    if (steps == 0) return false;
    if (size() > wanted) {
      resize(size() - 1);
    } else if (!try_split()) {
      return false;
    }
  }
}

void History::add(uint64_t hash, Ghost ghost, Rank useless) noexcept {
  if (size() == 0) return;
  const uint32_t tag = tag_of(hash);
  Bucket& ways = bucket(index_of(tag));

  size_t way = 0;
#pragma GCC unroll 8
  for (; way < kWays; ++way) {
    if (ways.records[way].get() <= (2 * useless) + 1) break;
  }
  if (way == kWays) {
    way = kLastOrdinaryWay;
    uint64_t dice = (static_cast<uint64_t>(ghost.stamp) * kGoldenRatio) >> 48;
    for (; way + 1 < kWays && dice % kKeepOneIn == 0; dice /= kKeepOneIn) ++way;
  }
#pragma GCC unroll 8
  for (size_t to = kWays - 1; to > 0; --to) {
    if (to > way) continue;
    ways.tags[to] = ways.tags[to - 1].get();
    ways.records[to] = ways.records[to - 1].get();
  }
  ways.tags[0] = tag;
  ways.records[0] = ghost.stamp * 2 + (ghost.left_window ? 1 : 0);
}

std::optional<Ghost> History::take(uint64_t hash) noexcept {
  if (size() == 0) return std::nullopt;
  const uint32_t tag = tag_of(hash);
  Bucket& ways = bucket(index_of(tag));
#pragma GCC unroll 8
  for (size_t way = 0; way < kWays; ++way) {
    const Rank record = ways.tags[way].get() == tag ? ways.records[way].get() : 0;
    if (record == 0) continue;
    ways.records[way] = 0;
    return Ghost{.stamp = record / 2, .left_window = record % 2 != 0};
  }
  return std::nullopt;
}

void History::clear() noexcept {
  resize(0);
  blocks_.shrink_to_fit();
  set_loan(0);
}

size_t History::index_of(uint32_t tag) const {
  const size_t index = tag & (span_ - 1);
  return index < size_ ? index : index - (span_ / 2);
}

// The blocks must be enough.
void History::resize(size_t size) noexcept {
  size_ = size;
  span_ = std::bit_ceil(size);
  while (blocks_.size() * kBucketsPerBlock >= size + kBucketsPerBlock) blocks_.pop_back();
}

// Adds a bucket, and moves into it the ghosts that now belong there.
bool History::try_split() noexcept {
  const size_t added = size();
  try {
    if (added % kBucketsPerBlock == 0) blocks_.push_back(std::make_unique<Block>());
  } catch (const std::bad_alloc&) {
    return false;
  }
  resize(added + 1);
  Bucket& from = bucket(added - std::bit_floor(added));
  Bucket& to = bucket(added);
  for (Racy<Rank>& record : to.records) record = 0;
  for (size_t way = 0; way < kWays; ++way) {
    if (index_of(from.tags[way].get()) != added) continue;
    const Rank record = from.records[way].get();
    from.records[way] = 0;
    to.tags[way] = from.tags[way].get();
    to.records[way] = record;
  }
  return true;
}

void History::set_loan(uint64_t loan) {
  if (loan == loan_) return;  // An empty history is destroyed outside the lock.
  pool_loans_ = pool_loans_ - loan_ + loan;
  loan_ = loan;
}

}  // namespace magazine::internal
