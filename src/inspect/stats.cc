#include <algorithm>
#include <utility>
#include <vector>

#include "inspect/rows.h"
#include "inspect/survey.h"

namespace magazine::internal {
namespace {

// Detached entries are in no checked total, so their sum can overflow.
void add_saturating(uint64_t& sum, uint64_t heft) { sum += std::min(heft, kNoLimit - sum); }

// Taken from the holders' records, so that holding and releasing need count nothing.
void add_holds(Survey& survey) {
  struct HeldNode {
    const Node* node;
    uint64_t heft;
    uint32_t row;
    bool is_detached;
  };
  std::vector<HeldNode> held;
  survey.for_each_hold([&held](const HoldSighting& hold, size_t row) {
    const Node& node = *hold.node;
    if (!is_tracked(hold.site) || node.state().is_charge() || node.state().is(State::kLoading))
      return;
    held.push_back({&node, node.heft(), static_cast<uint32_t>(row), node.state().is_removed()});
  });
  std::ranges::sort(held, {}, &HeldNode::node);
  const auto repeats = std::ranges::unique(held, {}, &HeldNode::node);
  held.erase(repeats.begin(), repeats.end());
  for (const HeldNode& item : held) {
    Stats& stats = survey.rows()[item.row].stats;
    ++(item.is_detached ? stats.detached_count : stats.held_count);
    add_saturating(item.is_detached ? stats.detached_heft : stats.held_heft, item.heft);
  }
}

// Once the row has the figures of all its descendants.
Stats finish(CacheRow& row) {
  const auto departures = [&row](Cause cause) {
    return row.counters.departures[static_cast<size_t>(cause)];
  };
  Stats& stats = row.stats;
  stats.hits = row.counters.hits;
  stats.misses = row.counters.misses;
  stats.inserts = row.counters.inserts;
  stats.loads = row.counters.loads;
  stats.load_failures = row.counters.load_failures;
  stats.refreshes = row.counters.refreshes;
  stats.loads_discarded = row.counters.loads_discarded;
  stats.charges_refused = row.counters.charges_refused;
  stats.load_time = std::chrono::nanoseconds(row.counters.load_nanoseconds);
  stats.evictions = departures(Cause::kEvicted);
  stats.expirations = departures(Cause::kExpired);
  stats.removals = departures(Cause::kRemoved);
  stats.replacements = departures(Cause::kReplaced);
  stats.closures = departures(Cause::kClosed);
  stats.callback_errors = row.counters.callback_errors;
  std::ranges::reverse(stats.children);
  return std::move(stats);
}

}  // namespace

Stats collect_stats(CacheCore& scope) {
  Survey survey(scope, Reach::kSubtree, Totals::kExact);
  add_holds(survey);
  std::vector<CacheRow>& rows = survey.rows();
  for (size_t i = rows.size() - 1; i > 0; --i) {
    CacheRow& parent = row_of(rows, rows[i].parent);
    const Stats& own = rows[i].stats;
    parent.counters += rows[i].counters;
    parent.stats.charges_waiting += own.charges_waiting;
    parent.stats.held_count += own.held_count;
    parent.stats.detached_count += own.detached_count;
    add_saturating(parent.stats.held_heft, own.held_heft);
    add_saturating(parent.stats.detached_heft, own.detached_heft);
    parent.stats.children.push_back(finish(rows[i]));
  }
  return finish(rows.front());
}

}  // namespace magazine::internal
