#include "replay/chart.h"

#include <algorithm>
#include <filesystem>
#include <functional>
#include <vector>

#include <absl/strings/str_format.h>

#include "chart/hit_ratio_chart.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

namespace chart = internal::chart;

struct Panel {
  std::string title;
  std::function<const Tally&(const Run&)> tally;
};

// The dashes keep them apart in print.
chart::Stroke stroke_of(Policy policy) {
  return policy == Policy::kLru ? chart::Stroke{chart::kBlue, 2, true}
                                : chart::Stroke{chart::kOrange, 2, false};
}

// The file's own name, unless another file has it too.
std::string title_of(const std::string& path, const std::vector<std::string>& all) {
  if (path == "-") return "standard input";
  const auto base = [](const std::string& file) { return std::filesystem::path(file).filename(); };
  std::string title = std::ranges::count(all, base(path), base) > 1 ? path : base(path).string();
  constexpr size_t kLongest = 56;  // what a panel has room for
  if (title.size() <= kLongest) return title;
  size_t start = title.size() - kLongest;
  while ((title[start] & 0xC0) == 0x80) ++start;  // not in the middle of a character
  return "\u2026" + title.substr(start);
}

std::string limit_label(uint64_t limit, LimitKind kind) {
  const char* unit = "";
  for (const char* larger : {" Ki", " Mi", " Gi", " Ti"}) {
    if (kind != LimitKind::kHeft || limit % 1024 != 0) break;
    limit /= 1024;
    unit = larger;
  }
  return with_commas(limit) + unit;
}

chart::HitRatioChart chart_of(const Panel& panel, const Options& options,
                              std::span<const Run> runs) {
  chart::HitRatioChart result{.title = printable(panel.title),
                              .axis_title = options.limit_kind == LimitKind::kCount
                                                ? "pool limit in entries (log scale)"
                                                : "pool limit in heft (log scale)"};
  for (const uint64_t limit : options.limits) {
    result.ticks.push_back({static_cast<double>(limit), limit_label(limit, options.limit_kind)});
  }
  for (const Policy policy : options.policies) {
    result.series.push_back({name_of(policy), stroke_of(policy), {}});
    for (const Run& run : runs) {
      if (run.policy != policy) continue;
      const double ratio = panel.tally(run).hit_ratio();
      result.series.back().readings.push_back(
          {static_cast<double>(run.limit), ratio,
           absl::StrFormat("%.2f%% at %s", 100 * ratio, with_commas(run.limit))});
    }
  }
  return result;
}

}  // namespace

std::string svg_chart(const Options& options, std::span<const Run> runs) {
  std::vector<Panel> panels;
  panels.reserve(options.files.size() + 1);
  for (size_t file = 0; file < options.files.size(); ++file) {
    panels.push_back({title_of(options.files[file], options.files),
                      [file](const Run& run) -> const Tally& { return run.files[file]; }});
  }
  if (panels.size() > 1) panels.push_back({"Whole pool", &Run::total});

  const size_t columns = std::min<size_t>(panels.size(), 2);
  const size_t rows = (panels.size() + columns - 1) / columns;
  const auto corner = [](size_t column, size_t row) {
    return chart::Point{static_cast<double>(column) * chart::HitRatioChart::kSize.x,
                        static_cast<double>(row) * chart::HitRatioChart::kSize.y};
  };
  chart::Svg svg;
  for (size_t i = 0; i < panels.size(); ++i) {
    svg.move_origin(corner(i % columns, i / columns));
    chart_of(panels[i], options, runs).draw(svg);
  }
  return svg.document(corner(columns, rows), "Hit ratio against the pool's limit");
}

}  // namespace magazine::replay
