// The headline ratios as a bar chart.

#include <algorithm>
#include <string_view>
#include <utility>

#include "absl/strings/str_format.h"
#include "chart/svg.h"
#include "sections.h"

namespace magazine::bench {
namespace {

constexpr double kWidth = 880;
constexpr double kLabelWidth = 430;
constexpr double kBarsWidth = 370;
constexpr double kRowHeight = 18;
constexpr double kGroupGap = 10;

// A bar longer than this is cut short, and its label says how long it is.
constexpr double kLongestBar = 6;

}  // namespace

std::string races_as_svg(const std::vector<Race>& races) {
  using namespace internal::chart;
  const auto length_of = [](double ratio) {
    return std::min(ratio / kLongestBar, 1.0) * kBarsWidth;
  };
  Svg svg;
  svg.text({12, 24}, "Requests a second, over the fastest peer in the same run",
           {.is_heading = true});
  double y = 36;
  std::string_view title;
  for (const Race& race : races) {
    const std::optional<double> ratio = speed_over_best(race);
    if (!ratio) continue;
    if (std::exchange(title, race.title) != race.title) {
      y += kGroupGap;
      svg.text({12, y + 12}, race.title);
    }
    svg.text({kLabelWidth - 8, y + 12},
             absl::StrFormat("%d thread%s", race.threads, race.threads == 1 ? "" : "s"),
             {Font::kEnd});
    svg.bar({kLabelWidth, y}, {length_of(*ratio), 14}, kBlue);
    svg.text({kLabelWidth + length_of(*ratio) + 6, y + 12},
             absl::StrFormat("%.1f×%s", *ratio, *ratio > kLongestBar ? " →" : ""));
    y += kRowHeight;
  }
  const double parity = kLabelWidth + length_of(1);
  svg.line({parity, 40}, {parity, y + 4}, {kOrange, 2});
  svg.text({parity, y + 20}, "fastest peer", {Font::kMiddle, kOrange});
  return svg.document({kWidth, y + 30}, "Speed over the fastest peer");
}

}  // namespace magazine::bench
