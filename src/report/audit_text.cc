#include <algorithm>
#include <map>
#include <ostream>
#include <tuple>
#include <vector>

#include "absl/numeric/int128.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "magazine/audit.h"
#include "text/printable.h"
#include "text/short_format.h"
#include "text/waiting_charge.h"

namespace magazine {
namespace {

using internal::abbreviated;

// At most a few screens, however much leaked. to_json() has the rest.
constexpr size_t kMaxSites = 20;
constexpr size_t kMaxExamples = 3;
constexpr size_t kMaxFrames = 10;

// The references that one line took, by one route if stacks were captured.
struct Site {
  std::vector<std::pair<const Leak*, const Holder*>> entries;
  uint64_t references = 0;
  absl::uint128 heft = 0;
};

std::string counted(uint64_t count, const char* one, const char* many) {
  return absl::StrCat(count, " ", count == 1 ? one : many);
}

std::string summary(uint64_t references, uint64_t entries, absl::uint128 heft) {
  return absl::StrCat(counted(references, "reference", "references"), " to ",
                      counted(entries, "entry", "entries"),
                      internal::short_format(", heft %d", heft));
}

bool is_waiting(const Leak& leak) { return leak.key == internal::kWaitingChargeKey; }

std::string summary_of_waiting(uint64_t charges, absl::uint128 heft) {
  return absl::StrCat(counted(charges, "charge", "charges"),
                      internal::short_format(", heft %d", heft));
}

std::vector<Site> group_by_site(const std::vector<const Leak*>& leaks) {
  std::map<std::tuple<const uint32_t&, const std::string&, const std::vector<std::string>&>, Site>
      by_place;
  for (const Leak* leak : leaks) {
    for (const Holder& holder : leak->holders) {
      Site& site = by_place[std::tie(holder.line, holder.file, holder.stack)];
      ++site.references;
      if (!site.entries.empty() && site.entries.back().first == leak) continue;
      site.entries.emplace_back(leak, &holder);
      site.heft += leak->heft;
    }
  }
  std::vector<Site> sites;
  sites.reserve(by_place.size());
  for (auto& [place, site] : by_place) sites.push_back(std::move(site));
  std::ranges::sort(sites, [](const Site& a, const Site& b) {
    return std::tie(a.heft, a.references) > std::tie(b.heft, b.references);
  });
  return sites;
}

// A storage engine's frames would fill the page, so they are left out up to the one that was
// called.
size_t first_frame_shown(const Holder& holder) {
  size_t first = 0;
  for (size_t i = 0; holder.line == 0 && i < holder.stack.size(); ++i) {
    for (const char* engine : {"rocksdb::", "leveldb::", "sqlite3"}) {
      if (absl::StartsWith(holder.stack[i], engine)) first = i;
    }
  }
  return first;
}

std::string pins_text(const std::vector<Pins>& all) {
  std::string text;
  for (size_t i = 0; i < std::min(all.size(), kMaxSites); ++i) {
    absl::StrAppend(&text, internal::printable_path(all[i].cache), ": its engine pins ",
                    counted(all[i].count, "entry", "entries"), " deliberately, heft ", all[i].heft,
                    "\n");
  }
  if (all.size() > kMaxSites) {
    absl::StrAppend(&text, "and ", counted(all.size() - kMaxSites, "more cache", "more caches"),
                    " with pins\n");
  }
  return text;
}

void append_site(const Site& site, std::string& text) {
  const Holder& first = *site.entries.front().second;
  const bool waits = is_waiting(*site.entries.front().first);
  const std::string what =
      waits ? " waits for " + summary_of_waiting(site.references, site.heft)
            : " holds " + summary(site.references, site.entries.size(), site.heft);
  absl::StrAppend(&text, "\n", internal::printable(first.file), ":", first.line, what, "\n  in ",
                  abbreviated(first.function), "\n");
  const size_t skipped = first_frame_shown(first);
  for (size_t i = skipped; i < std::min(first.stack.size(), skipped + kMaxFrames); ++i) {
    absl::StrAppend(&text, "    #", i, " ", abbreviated(first.stack[i]), "\n");
  }
  for (size_t i = 0; i < std::min(site.entries.size(), kMaxExamples); ++i) {
    const auto [leak, holder] = site.entries[i];
    absl::StrAppend(&text, "  ", internal::printable_path(leak->cache),
                    waits ? "" : ", key " + abbreviated(leak->key), ", heft ", leak->heft,
                    ", thread ", holder->thread);
    if (holder->age) {
      text += internal::short_format(", for %.3f s",
                                     std::chrono::duration<double>(*holder->age).count());
    }
    text += '\n';
  }
  if (site.entries.size() > kMaxExamples) {
    absl::StrAppend(&text, "  and ", site.entries.size() - kMaxExamples, " more\n");
  }
}

// For leaks that are all references, or all waiting charges.
std::string section(const std::vector<const Leak*>& leaks) {
  uint64_t references = 0;
  absl::uint128 heft = 0;
  for (const Leak* leak : leaks) {
    references += leak->holders.size();
    heft += leak->heft;
  }
  std::string text = is_waiting(*leaks.front())
                         ? "waiting: " + summary_of_waiting(references, heft)
                         : "outstanding: " + summary(references, leaks.size(), heft);
  text += '\n';
  const std::vector<Site> sites = group_by_site(leaks);
  for (size_t i = 0; i < std::min(sites.size(), kMaxSites); ++i) append_site(sites[i], text);
  if (sites.size() > kMaxSites) {
    absl::StrAppend(&text, "\nand ",
                    counted(sites.size() - kMaxSites, "more call site", "more call sites"), "\n");
  }
  return text;
}

}  // namespace

std::string Audit::to_string() const {
  if (clean()) return "clean: no outstanding references\n" + pins_text(pins);
  std::vector<const Leak*> held;
  std::vector<const Leak*> waiting;
  for (const Leak& leak : leaks) (is_waiting(leak) ? waiting : held).push_back(&leak);
  std::string text = held.empty() ? "" : section(held);
  if (!waiting.empty()) absl::StrAppend(&text, held.empty() ? "" : "\n", section(waiting));
  return pins.empty() ? text : absl::StrCat(text, "\n", pins_text(pins));
}

std::ostream& operator<<(std::ostream& out, const Audit& audit) { return out << audit.to_string(); }

}  // namespace magazine
