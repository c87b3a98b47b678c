// Audits and statistics as JSON.

#include <nlohmann/json.hpp>
#include <utility>
#include <vector>

#include "magazine/audit.h"
#include "magazine/stats.h"
#include "text/printable.h"

namespace magazine {
namespace {

using internal::well_formed;
using nlohmann::json;

json holder_json(const Holder& holder) {
  json result;
  result["file"] = well_formed(holder.file);
  result["line"] = holder.line;
  result["function"] = well_formed(holder.function);
  result["thread"] = holder.thread;
  for (const std::string& frame : holder.stack) result["stack"].push_back(well_formed(frame));
  if (holder.age) result["age_seconds"] = std::chrono::duration<double>(*holder.age).count();
  return result;
}

json leak_json(const Leak& leak) {
  json result;
  result["cache"] = well_formed(leak.cache);
  result["key"] = well_formed(leak.key);
  result["heft"] = leak.heft;
  json& holders = result["holders"] = json::array();
  for (const Holder& holder : leak.holders) holders.push_back(holder_json(holder));
  return result;
}

json limit_json(uint64_t limit) { return limit == kNoLimit ? json() : json(limit); }

json memory_json(const MemoryStatus& memory) {
  return {{"limit", limit_json(memory.limit)},
          {"source", well_formed(memory.source)},
          {"usage", memory.usage},
          {"working_limit", limit_json(memory.working_limit)},
          {"malloc_waste", memory.malloc_waste}};
}

json own_json(const Stats& stats) {
  return {{"name", well_formed(stats.name)},
          {"path", well_formed(stats.path)},
          {"closed", stats.closed},
          {"hits", stats.hits},
          {"misses", stats.misses},
          {"inserts", stats.inserts},
          {"loads", stats.loads},
          {"load_failures", stats.load_failures},
          {"refreshes", stats.refreshes},
          {"loads_discarded", stats.loads_discarded},
          {"load_seconds", std::chrono::duration<double>(stats.load_time).count()},
          {"evictions", stats.evictions},
          {"expirations", stats.expirations},
          {"removals", stats.removals},
          {"replacements", stats.replacements},
          {"closures", stats.closures},
          {"callback_errors", stats.callback_errors},
          {"count", stats.count},
          {"heft", stats.heft},
          {"held_count", stats.held_count},
          {"held_heft", stats.held_heft},
          {"detached_count", stats.detached_count},
          {"detached_heft", stats.detached_heft},
          {"own_pages", stats.own_pages},
          {"charges_refused", stats.charges_refused},
          {"charges_waiting", stats.charges_waiting},
          {"max_count", limit_json(stats.max_count)},
          {"max_heft", limit_json(stats.max_heft)},
          {"reserved_heft", stats.reserved_heft}};
}

}  // namespace

json Audit::to_json() const {
  json result;
  result["clean"] = clean();
  json& list = result["leaks"] = json::array();
  for (const Leak& leak : leaks) list.push_back(leak_json(leak));
  for (const Pins& each : pins) {
    result["pins"].push_back(
        {{"cache", well_formed(each.cache)}, {"count", each.count}, {"heft", each.heft}});
  }
  return result;
}

json Stats::to_json() const {
  json result;
  for (std::vector<std::pair<const Stats*, json*>> pending = {{this, &result}}; !pending.empty();) {
    const auto [stats, place] = pending.back();
    pending.pop_back();
    *place = own_json(*stats);
    if (stats->memory) (*place)["memory"] = memory_json(*stats->memory);
    json& list = (*place)["children"] = json::array_t(stats->children.size());
    for (size_t i = 0; i < list.size(); ++i) pending.emplace_back(&stats->children[i], &list[i]);
  }
  return result;
}

}  // namespace magazine
