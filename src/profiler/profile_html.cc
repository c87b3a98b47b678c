// A profile as one page. Whatever came from a user goes through markup_text().

#include <algorithm>
#include <array>
#include <cmath>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "chart/hit_ratio_chart.h"
#include "magazine/profiler.h"
#include "profiler/findings.h"
#include "profiler/outlook.h"
#include "profiler/wording.h"
#include "text/printable.h"
#include "text/short_format.h"

namespace magazine {
namespace internal::profiler {
namespace {

using absl::StrAppend;
using absl::StrCat;
using chart::markup_text;

// What fits beside the chart, and what fits on a screen.
constexpr size_t kMostBars = 10;
constexpr size_t kMostOpenRows = 12;

constexpr const char* kHead = R"(<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<style>
body{font:14px/1.45 sans-serif;color:#222;background:#fff;max-width:1120px;margin:auto;padding:16px}
header{border-left:8px solid #888;background:#f4f4f4;padding:10px 16px}
header.grow{border-color:#d9600b;background:#fdf0e6}
header.keep,header.shrink{border-color:#0b6bb5;background:#e9f2fa}
h1{font-size:28px;margin:0}
h2{font-size:15px;margin:8px 0}
header p{font-size:17px;margin:2px 0}
.note,th,small{color:#5c5c5c;font-size:13px;font-weight:normal}
.row{display:flex;flex-wrap:wrap;gap:12px 24px;margin:12px 0}
.row>*{flex:1 1 150px;min-width:0}
.row>section{flex-basis:380px}
.row>svg{flex:0 1 640px;height:auto}
.tile{border:1px solid #ddd;padding:6px 12px}
.tile b{display:block;font-size:24px}
.tile.now{border:2px solid #d9600b}
table{border-collapse:collapse;width:100%;table-layout:fixed}
th,td{padding:3px 8px;border-bottom:1px solid #eee;text-align:right;white-space:nowrap}
.name{text-align:left;overflow:hidden;text-overflow:ellipsis;width:30%}
.key{font-family:monospace;width:46%}
.bar{width:42%}
.bar div{height:14px;background:#0b6bb5}
.gain{font-weight:bold;color:#b44d06}
.wide{overflow-x:auto;margin-bottom:16px}
.wide table{min-width:760px}
summary{cursor:pointer;padding:4px 8px;color:#0b6bb5}
pre{white-space:pre-wrap;overflow-wrap:anywhere;font-size:12px;margin:0}
</style>
)";

// The tooltip shows what a narrow column hides.
std::string name_cell(std::string_view text, const char* style = "name") {
  const std::string escaped = markup_text(text);
  return StrCat("<td class=\"", style, "\" title=\"", escaped, "\">", escaped, "</td>");
}

std::string cell(const std::string& text) { return StrCat("<td>", text, "</td>"); }

class Page {
 public:
  explicit Page(const Profile& profile)
      : profile_(profile), outlook_(profile), measure_(outlook_.measure()) {
    auto all = flatten(profile);
    std::ranges::sort(all, [this](const auto& a, const auto& b) {
      return std::tuple(used_by(b.first), a.second, a.first) <
             std::tuple(used_by(a.first), b.second, b.first);
    });
    for (const auto& [each, depth] : all) caches_.push_back(each);
  }

  std::string html() const {
    const Verdict verdict = verdict_on(profile_);
    constexpr std::array kStyles = {"unknown", "grow", "keep", "shrink"};
    const std::string name = profile_.path.empty() ? "the pool" : abbreviated(profile_.path);
    return StrCat(kHead, "<title>Profile of ", markup_text(name),
                  "</title>\n</head>\n<body>\n<header class=\"", kStyles[verdict.kind], "\"><h1>",
                  verdict.headline, "</h1><p>", verdict.reason, "</p><span class=\"note\">",
                  basis_of(profile_), "</span></header>\n", tiles(), "<div class=\"row\">\n",
                  curve(name), shares(), "</div>\n", cache_table(), "<div class=\"row\">\n",
                  hottest(), holders(), "</div>\n</body>\n</html>\n");
  }

 private:
  std::string sized(double size) const { return size_text(profile_, measure_, size); }
  uint64_t used_by(const Profile* cache) const { return Findings::of(*cache).by(measure_).used; }
  const char* present() const { return outlook_.has_limit() ? "present limit" : "present size"; }

  std::string tiles() const {
    const auto tile = [&](const char* name, double factor) {
      return StrCat("<div class=\"tile", factor == 1 ? " now" : "", "\"><small>", name, ", ",
                    sized(factor * outlook_.size()), "</small><b>",
                    percent_text(outlook_.hit_ratio_at(factor)),
                    " <small>hits under LRU</small></b></div>");
    };
    if (!outlook_.has_lookups()) return "";
    return StrCat("<div class=\"row\">", tile("Half", 0.5), tile("Now", 1), tile("Double", 2),
                  tile("Four times", 4), "</div>\n");
  }

  std::string curve(const std::string& name) const {
    if (!outlook_.has_lookups()) return "";
    constexpr int kDoublings = 3;
    constexpr int kReadingsPerDoubling = 16;
    const double base = std::max(outlook_.size(), 1.0);
    chart::HitRatioChart chart{
        .title = "What each limit would hit",
        .axis_title = measure_ == Measure::kCount                 ? "limit in entries (log scale)"
                      : Findings::of(profile_).pool->counts_bytes ? "limit in bytes (log scale)"
                                                                  : "limit in heft (log scale)",
        .series = {{"LRU", {chart::kBlue, 2.5}, {}}},
        .marker = {{base, present()}}};
    for (int step = 0; step <= 2 * kDoublings * kReadingsPerDoubling; ++step) {
      const double limit = base * std::exp2((1.0 * step / kReadingsPerDoubling) - kDoublings);
      const double ratio = outlook_.sizing().curve.at(limit);
      std::string tooltip;
      if (step % kReadingsPerDoubling == 0) {
        chart.ticks.push_back(
            {limit, measure_ == Measure::kCount ? number_text(limit) : sized(limit)});
        tooltip = StrCat(percent_text(ratio), " at ", sized(limit));
      }
      chart.series[0].readings.push_back({limit, ratio, tooltip});
    }
    chart::Svg svg;
    chart.draw(svg);
    return svg.element(chart::HitRatioChart::kSize,
                       StrCat("Hit ratio against the limit of ", name));
  }

  // Each cache's own part, so that the bars add up.
  std::string shares() const {
    std::vector<std::pair<uint64_t, std::string>> parts;
    for (const Profile* cache : caches_) {
      uint64_t own = used_by(cache);
      for (const Profile& child : cache->children) own -= std::min(own, used_by(&child));
      if (own != 0) parts.emplace_back(own, printable_path(cache->path));
    }
    std::ranges::sort(parts, [](const auto& a, const auto& b) {
      return std::tie(b.first, a.second) < std::tie(a.first, b.second);
    });
    if (parts.size() > kMostBars) {
      auto& [rest, name] = parts[kMostBars - 1];
      for (const auto& part : std::span(parts).subspan(kMostBars)) rest += part.first;
      name = StrCat(parts.size() - kMostBars + 1, " other caches");
      parts.resize(kMostBars);
    }
    const auto total = static_cast<double>(used_by(&profile_));
    std::string html =
        StrCat("<section><h2>Who has the memory</h2><p class=\"note\">", sized(total), " in use",
               outlook_.has_limit() ? StrCat(" of ", sized(outlook_.size())) : ", with no limit",
               "</p><table>\n");
    for (const auto& [own, name] : parts) {
      const double share = static_cast<double>(own) / std::max(total, static_cast<double>(own));
      StrAppend(&html, "<tr>", name_cell(name),
                short_format("<td class=\"bar\"><div style=\"width:%.1f%%\">", 100 * share),
                "</div></td>", cell(sized(static_cast<double>(own))), "</tr>\n");
    }
    return html + "</table></section>\n";
  }

  std::string cache_row(const Profile& cache) const {
    const Findings& findings = Findings::of(cache);
    const Outlook outlook(cache);
    const auto ratio = [&](double value) {
      return outlook.has_lookups() ? percent_text(value) : "-";
    };
    const bool gains = verdict_on(cache).kind == Verdict::kGrow;
    return StrCat(
        "<tr>", name_cell(printable_path(cache.path) + (findings.is_closed ? " (closed)" : "")),
        cell(sized(static_cast<double>(used_by(&cache)))),
        cell(outlook.has_limit() ? size_text(cache, outlook.measure(), outlook.size()) : "-"),
        cell(findings.hit_ratio_ever ? percent_text(*findings.hit_ratio_ever) : "-"),
        cell(number_text(findings.lookups.all())), cell(ratio(findings.lookups.hit_ratio())),
        cell(ratio(outlook.hit_ratio_at(0.5))), gains ? "<td class=\"gain\">" : "<td>",
        ratio(outlook.hit_ratio_at(2)), "</td>", cell(age_text(cache.eviction_age)), "</tr>\n");
  }

  std::string cache_table() const {
    constexpr const char* kHeadings =
        "<table><tr><th class=\"name\">Cache, with its descendants</th><th>Size</th><th>Limit</th>"
        "<th>Hits ever</th><th>Lookups</th><th>Hits</th><th>At half</th><th>At double</th>"
        "<th>Eviction age</th></tr>\n";
    std::string html = StrCat("<h2>Caches</h2><div class=\"wide\">", kHeadings);
    for (size_t i = 0; i < caches_.size(); ++i) {
      if (i == kMostOpenRows) {
        StrAppend(&html, "</table><details><summary>", caches_.size() - i, " more</summary>",
                  kHeadings);
      }
      html += cache_row(*caches_[i]);
    }
    return StrCat(
        html, caches_.size() > kMostOpenRows ? "</table></details>" : "</table>",
        "<span class=\"note\">From Lookups on, the figures are estimates for the window, and rough "
        "among hundreds of caches. Half and double are of a cache's limit, or of its size if "
        "it has none. The eviction age is how long its latest victims had gone unused."
        "</span></div>\n");
  }

  std::string hottest() const {
    std::string html = "<section><h2>The hottest keys</h2>";
    if (profile_.hottest.empty())
      return html + "<p class=\"note\">None stands out.</p></section>\n";
    html +=
        "<table><tr><th class=\"name key\">Key</th><th "
        "class=\"name\">Cache</th><th>Share</th></tr>\n";
    for (const HotKey& hot : profile_.hottest) {
      StrAppend(&html, "<tr>", name_cell(hot.key, "name key"),
                name_cell(printable_path(hot.cache_path)), cell(percent_text(hot.share)),
                "</tr>\n");
    }
    return html + "</table></section>\n";
  }

  bool is_inside(const std::string& path) const {
    const std::string& top = profile_.path;
    return top.empty() || path == top || path.starts_with(top + "/");
  }

  std::string holders() const {
    Audit audit = Findings::of(profile_).pool->audit;
    std::erase_if(audit.leaks, [this](const Leak& leak) { return !is_inside(leak.cache); });
    std::erase_if(audit.pins, [this](const Pins& pins) { return !is_inside(pins.cache); });
    std::string html = "<section><h2>Who holds what</h2><pre>";
    for (const absl::string_view line : absl::StrSplit(audit.to_string(), '\n')) {
      StrAppend(&html, markup_text({line.data(), line.size()}), "\n");
    }
    return html + "</pre></section>\n";
  }

  const Profile& profile_;
  const Outlook outlook_;
  const Measure measure_;
  std::vector<const Profile*> caches_;  // The largest first, and parents before children.
};

}  // namespace
}  // namespace internal::profiler

std::string Profile::to_html() const { return internal::profiler::Page(*this).html(); }

}  // namespace magazine
