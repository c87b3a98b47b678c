#include "prometheus/event_totals.h"

#include <algorithm>
#include <utility>

#include "text/printable.h"

namespace magazine::internal {
namespace {

Events events_of(const Counters& counters) {
  Events events = {counters.hits,           counters.misses,           counters.inserts,
                   counters.loads,          counters.load_failures,    counters.loads_discarded,
                   counters.refreshes,      counters.load_nanoseconds, counters.callback_errors,
                   counters.charges_refused};
  std::ranges::copy(counters.departures, events.begin() + kFirstDeparture);
  return events;
}

}  // namespace

// To Prometheus, an empty label is no label.
std::string label_for(std::string_view path) { return path.empty() ? "(root)" : well_formed(path); }

EventTotals::Readings EventTotals::read(CacheCore& scope) {
  Readings readings;
  for (CacheRow& row : read_rows(scope)) {
    readings[row.serial] = {row.parent, std::move(row.stats.path), events_of(row.counters)};
  }
  return readings;
}

const std::map<std::string, Events>& EventTotals::update(CacheCore& scope) {
  Readings now = read(scope);

  // What was already counted for a cache that is gone is now part of its parent's reading.
  Readings counted = last_;
  for (auto gone = counted.rbegin(); gone != counted.rend(); ++gone) {
    if (now.contains(gone->first)) continue;
    Events& heir = counted.at(gone->second.parent).events;
    for (size_t i = 0; i < heir.size(); ++i) heir[i] += gone->second.events[i];
  }

  std::map<std::string, Events> totals;
  for (const auto& [serial, reading] : now) {
    const auto [total, is_first] = totals.try_emplace(label_for(reading.path));
    if (const auto old = totals_.find(total->first); is_first && old != totals_.end()) {
      total->second = old->second;
    }
    const Events& before = counted[serial].events;
    for (size_t i = 0; i < before.size(); ++i) total->second[i] += reading.events[i] - before[i];
  }
  last_ = std::move(now);
  totals_ = std::move(totals);
  return totals_;
}

}  // namespace magazine::internal
