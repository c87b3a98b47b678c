#include <algorithm>
#include <array>
#include <ostream>
#include <vector>

#include "absl/strings/str_cat.h"
#include "magazine/stats.h"
#include "text/printable.h"
#include "text/short_format.h"

namespace magazine {
namespace {

constexpr size_t kColumns = 11;
using Line = std::array<std::string, kColumns>;

std::string out_of(uint64_t used, uint64_t limit) {
  return limit == kNoLimit ? absl::StrCat(used) : absl::StrCat(used, "/", limit);
}

Line line_for(const Stats& stats, size_t depth) {
  return {absl::StrCat(std::string(2 * depth, ' '),
                       internal::printable_path(depth == 0 ? stats.path : stats.name),
                       stats.closed ? " (closed)" : ""),
          out_of(stats.count, stats.max_count),
          out_of(stats.heft, stats.max_heft),
          absl::StrCat(stats.reserved_heft),
          absl::StrCat(stats.held_heft),
          absl::StrCat(stats.detached_heft),
          absl::StrCat(stats.hits),
          absl::StrCat(stats.misses),
          internal::short_format("%.1f", 100 * stats.hit_ratio()),
          absl::StrCat(stats.evictions),
          absl::StrCat(stats.expirations)};
}

size_t characters_in(const std::string& text) {
  return static_cast<size_t>(
      std::ranges::count_if(text, [](char c) { return (c & 0xc0) != 0x80; }));
}

}  // namespace

double Stats::hit_ratio() const {
  return hits == 0 ? 0 : static_cast<double>(hits) / static_cast<double>(hits + misses);
}

std::string Stats::to_string() const {
  std::vector<Line> lines = {{"cache", "count", "heft", "reserved", "held", "detached", "hits",
                              "misses", "hit%", "evicted", "expired"}};
  for (std::vector<std::pair<const Stats*, size_t>> pending = {{this, 0}}; !pending.empty();) {
    const auto [stats, depth] = pending.back();
    pending.pop_back();
    lines.push_back(line_for(*stats, depth));
    for (size_t i = stats->children.size(); i > 0; --i) {
      pending.emplace_back(&stats->children[i - 1], depth + 1);
    }
  }

  std::array<size_t, kColumns> widths{};
  for (const Line& line : lines) {
    for (size_t i = 0; i < kColumns; ++i) widths[i] = std::max(widths[i], characters_in(line[i]));
  }
  std::string text;
  for (const Line& line : lines) {
    text.append(line[0]).append(widths[0] - characters_in(line[0]), ' ');
    for (size_t i = 1; i < kColumns; ++i) {
      text.append(widths[i] + 2 - line[i].size(), ' ').append(line[i]);
    }
    text += '\n';
  }
  if (charges_waiting != 0 || charges_refused != 0) {
    absl::StrAppend(&text, "charges: ", charges_waiting, " waiting, ", charges_refused,
                    " refused\n");
  }
  if (memory) {
    absl::StrAppend(&text, "memory: ", out_of(memory->usage, memory->limit), " (",
                    internal::printable(memory->source), ")");
    if (memory->working_limit != kNoLimit) {
      absl::StrAppend(&text, ", working limit ", memory->working_limit);
    }
    if (memory->malloc_waste != 0) absl::StrAppend(&text, ", malloc waste ", memory->malloc_waste);
    text += '\n';
  }
  return text;
}

std::ostream& operator<<(std::ostream& out, const Stats& stats) { return out << stats.to_string(); }

}  // namespace magazine
