#include "replay/chart.h"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <functional>
#include <vector>

#include <absl/strings/str_format.h>
#include <absl/strings/str_replace.h>

#include "replay/text.h"

namespace magazine::replay {
namespace {

using absl::StrAppendFormat;

constexpr size_t kPanelWidth = 640;
constexpr size_t kPanelHeight = 360;
constexpr double kLeft = 60;
constexpr double kRight = kPanelWidth - 28;
constexpr double kTop = 60;
constexpr double kBottom = kPanelHeight - 56;
constexpr double kDigitWidth = 7.5;  // at the chart's font size, with a little to spare

struct Panel {
  std::string title;
  std::function<const Tally&(const Run&)> tally;
};

// Blue and orange stay apart for colour-blind readers, and the dashes in print.
const char* colour_of(Policy policy) { return policy == Policy::kLru ? "#0b6bb5" : "#d9600b"; }
const char* dashes_of(Policy policy) { return policy == Policy::kLru ? "7 4" : "none"; }

std::string xml_text(const std::string& text) {
  // printable() has dealt with every other character that XML forbids.
  return absl::StrReplaceAll(
      printable(text),
      {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\uFFFE", "\uFFFD"}, {"\uFFFF", "\uFFFD"}});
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

double x_of(uint64_t limit, const Options& options) {
  const double low = std::log(static_cast<double>(options.limits.front()));
  const double high = std::log(static_cast<double>(options.limits.back()));
  const double along =
      high > low ? (std::log(static_cast<double>(limit)) - low) / (high - low) : .5;
  constexpr double kInset = 16;
  return std::lerp(kLeft + kInset, kRight - kInset, along);
}

double y_of(double hit_ratio) { return std::lerp(kBottom, kTop, hit_ratio); }

void draw_text(std::string& svg, double x, double y, const char* anchor, const std::string& text) {
  StrAppendFormat(&svg, "<text x='%.1f' y='%.1f' text-anchor='%s'>%s</text>\n", x, y, anchor,
                  xml_text(text));
}

void draw_axes(std::string& svg, const Options& options) {
  for (int percent = 0; percent <= 100; percent += 20) {
    const double y = y_of(percent / 100.0);
    StrAppendFormat(&svg, "<path d='M%g %.1fH%g' stroke='%s'/>\n", kLeft, y, kRight,
                    percent == 0 ? "#888" : "#e4e4e4");
    draw_text(svg, kLeft - 8, y + 4, "end", absl::StrFormat("%d%%", percent));
  }
  double free_from = 0;
  for (const uint64_t limit : options.limits) {
    const double x = x_of(limit, options);
    StrAppendFormat(&svg, "<path d='M%.1f %gv5' stroke='#888'/>\n", x, kBottom);
    const std::string label = limit_label(limit, options.limit_kind);
    const double half_width = kDigitWidth * static_cast<double>(label.size() + 1) / 2;
    if (x - half_width < free_from) continue;
    draw_text(svg, x, kBottom + 20, "middle", label);
    free_from = x + half_width;
  }
  draw_text(svg, kLeft - 44, kTop - 16, "start", "hit ratio");
  draw_text(svg, (kLeft + kRight) / 2, kBottom + 42, "middle",
            options.limit_kind == LimitKind::kCount ? "pool limit in entries (log scale)"
                                                    : "pool limit in heft (log scale)");
}

void draw_line(std::string& svg, Policy policy, const std::string& points) {
  StrAppendFormat(
      &svg,
      "<polyline points='%s' fill='none' stroke='%s' stroke-width='2' stroke-dasharray='%s'/>\n",
      points, colour_of(policy), dashes_of(policy));
}

void draw_panel(std::string& svg, const Panel& panel, const Options& options,
                std::span<const Run> runs) {
  constexpr double kTitleY = 24;
  constexpr double kLegendStep = 84;
  StrAppendFormat(&svg, "<text x='16' y='%g' font-size='15' font-weight='bold'>%s</text>\n",
                  kTitleY, xml_text(panel.title));
  draw_axes(svg, options);

  double legend_x = kRight - kLegendStep * static_cast<double>(options.policies.size());
  for (const Policy policy : options.policies) {
    draw_line(svg, policy,
              absl::StrFormat("%g,%g %g,%g", legend_x, kTop - 20, legend_x + 26, kTop - 20));
    draw_text(svg, legend_x + 32, kTop - 16, "start", name_of(policy));
    legend_x += kLegendStep;

    std::string points;
    for (const Run& run : runs) {
      if (run.policy != policy) continue;
      const double ratio = panel.tally(run).hit_ratio();
      const double x = x_of(run.limit, options);
      StrAppendFormat(&points, "%.1f,%.1f ", x, y_of(ratio));
      StrAppendFormat(
          &svg,
          "<circle cx='%.1f' cy='%.1f' r='3.5' fill='%s'><title>%.2f%% at %s</title></circle>\n", x,
          y_of(ratio), colour_of(policy), 100 * ratio, with_commas(run.limit));
    }
    draw_line(svg, policy, points);
  }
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
  std::string svg = absl::StrFormat(
      "<svg xmlns='http://www.w3.org/2000/svg' width='%1$d' height='%2$d' viewBox='0 0 %1$d %2$d' "
      "font-family='sans-serif' font-size='12' fill='#333'>\n"
      "<title>Hit ratio against the pool's limit</title>\n"
      "<rect width='100%%' height='100%%' fill='#fff'/>\n",
      columns * kPanelWidth, rows * kPanelHeight);
  for (size_t i = 0; i < panels.size(); ++i) {
    StrAppendFormat(&svg, "<g transform='translate(%d %d)'>\n", i % columns * kPanelWidth,
                    i / columns * kPanelHeight);
    draw_panel(svg, panels[i], options, runs);
    svg += "</g>\n";
  }
  return svg + "</svg>\n";
}

}  // namespace magazine::replay
