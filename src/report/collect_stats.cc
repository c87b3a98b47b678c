#include <algorithm>
#include <deque>
#include <unordered_set>
#include <utility>
#include <vector>

#include "engine/locked.h"
#include "report/collect.h"
#include "report/hold_scan.h"

namespace magazine::internal {
namespace {

// Detached entries are in no checked total, so their sum can overflow.
void add_saturating(Usage& sum, Usage usage) {
  sum.count += usage.count;
  sum.heft += std::min(usage.heft, kNoLimit - sum.heft);
}

struct Row {
  uint64_t serial = 0;
  uint64_t parent = 0;
  Counters counters;
  Usage held;
  Usage detached;
  Stats stats;
};

// In order of creation, so each row comes after its parent's.
std::vector<Row> read_rows(CacheCore& scope) {
  std::vector<Row> rows;
  {
    const Locked lock(scope.pool);
    for (const CacheCore* cache = &scope; cache != nullptr; cache = next_within(scope, *cache)) {
      Row& row = rows.emplace_back();
      row.serial = cache->serial;
      row.parent = cache->parent != nullptr ? cache->parent->serial : 0;
      row.counters = cache->own_counters();
      row.stats.name = cache->name;
      row.stats.closed = cache->closed;
      row.stats.count = cache->total.count;
      row.stats.heft = cache->total.heft;
      row.stats.max_count = cache->limit.count;
      row.stats.max_heft = cache->limit.heft;
      row.stats.reserved_heft = cache->reserved_heft;
    }
  }
  std::ranges::sort(rows, {}, &Row::serial);
  return rows;
}

Row* find_row(std::vector<Row>& rows, uint64_t serial) {
  const auto row = std::ranges::lower_bound(rows, serial, {}, &Row::serial);
  return row != rows.end() && row->serial == serial ? &*row : nullptr;
}

// Taken from the holders' records, so that holding and releasing need count nothing.
void add_holds(CacheCore& scope, std::vector<Row>& rows) {
  struct HeldNode {
    const Node* node;
    uint64_t cache;
    Usage usage;
    bool detached;
  };
  std::deque<HeldNode> held;
  scan_holds(scope, Reach::kSubtree, [&held](const HoldSighting& hold) {
    const Node& node = *hold.node;
    held.push_back({&node, node.cache().serial, Usage::of(node), node.is(Node::kRemoved)});
  });
  std::unordered_set<const Node*> seen(held.size());
  for (const HeldNode& item : held) {
    Row* row = find_row(rows, item.cache);
    if (row == nullptr || !seen.insert(item.node).second) continue;
    add_saturating(item.detached ? row->detached : row->held, item.usage);
  }
}

// Once the row has the figures of all its descendants.
Stats finish(Row& row) {
  const auto departures = [&row](Cause cause) {
    return row.counters.departures[static_cast<size_t>(cause)];
  };
  Stats& stats = row.stats;
  stats.hits = row.counters.hits;
  stats.misses = row.counters.misses;
  stats.inserts = row.counters.inserts;
  stats.loads = row.counters.loads;
  stats.load_failures = row.counters.load_failures;
  stats.evictions = departures(Cause::kEvicted);
  stats.expirations = departures(Cause::kExpired);
  stats.removals = departures(Cause::kRemoved);
  stats.replacements = departures(Cause::kReplaced);
  stats.closures = departures(Cause::kClosed);
  stats.callback_errors = row.counters.callback_errors;
  stats.held_count = row.held.count;
  stats.held_heft = row.held.heft;
  stats.detached_count = row.detached.count;
  stats.detached_heft = row.detached.heft;
  std::ranges::reverse(stats.children);
  return std::move(stats);
}

}  // namespace

Stats collect_stats(CacheCore& scope) {
  std::vector<Row> rows = read_rows(scope);
  add_holds(scope, rows);

  rows.front().stats.path = scope.path();
  for (size_t i = 1; i < rows.size(); ++i) {
    const std::string& above = find_row(rows, rows[i].parent)->stats.path;
    rows[i].stats.path = above.empty() ? rows[i].stats.name : above + "/" + rows[i].stats.name;
  }
  for (size_t i = rows.size() - 1; i > 0; --i) {
    Row& parent = *find_row(rows, rows[i].parent);
    parent.counters += rows[i].counters;
    add_saturating(parent.held, rows[i].held);
    add_saturating(parent.detached, rows[i].detached);
    parent.stats.children.push_back(finish(rows[i]));
  }
  return finish(rows.front());
}

}  // namespace magazine::internal
