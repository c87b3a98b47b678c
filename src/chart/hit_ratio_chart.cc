#include "chart/hit_ratio_chart.h"

#include <cmath>
#include <ranges>

#include "absl/strings/str_cat.h"
#include "base/assert.h"

namespace magazine::internal::chart {
namespace {

constexpr double kLeft = 60;
constexpr double kRight = HitRatioChart::kSize.x - 28;
constexpr double kTop = 60;
constexpr double kBottom = HitRatioChart::kSize.y - 56;
constexpr const char* kAxis = "#888";
constexpr const char* kGrid = "#e4e4e4";

double x_of(const HitRatioChart& chart, double limit) {
  const double low = std::log(chart.ticks.front().limit);
  const double high = std::log(chart.ticks.back().limit);
  constexpr double kInset = 16;
  return std::lerp(kLeft + kInset, kRight - kInset,
                   high > low ? (std::log(limit) - low) / (high - low) : 0.5);
}

double y_of(double hit_ratio) { return std::lerp(kBottom, kTop, hit_ratio); }

double width_of(const std::string& text) {
  return Svg::kDigitWidth * static_cast<double>(text.size() + 1);
}

void draw_axes(const HitRatioChart& chart, Svg& svg) {
  for (int percent = 0; percent <= 100; percent += 20) {
    const double y = y_of(percent / 100.0);
    svg.line({kLeft, y}, {kRight, y}, {percent == 0 ? kAxis : kGrid});
    svg.text({kLeft - 8, y + 4}, absl::StrCat(percent, "%"), {Font::kEnd});
  }
  double free_from = 0;
  for (const auto& [limit, label] : chart.ticks) {
    const double x = x_of(chart, limit);
    svg.line({x, kBottom}, {x, kBottom + 5}, {kAxis});
    if (x - (width_of(label) / 2) < free_from) continue;
    svg.text({x, kBottom + 20}, label, {Font::kMiddle});
    free_from = x + (width_of(label) / 2);
  }
  svg.text({kLeft - 44, kTop - 16}, "hit ratio");
  svg.text({(kLeft + kRight) / 2, kBottom + 42}, chart.axis_title, {Font::kMiddle});
}

void draw_legend(const HitRatioChart& chart, Svg& svg) {
  constexpr double kSwatch = 26;
  double x = kRight;
  for (const auto& series : std::views::reverse(chart.series)) {
    x -= width_of(series.name) + kSwatch + 6;
    svg.line({x, kTop - 20}, {x + kSwatch, kTop - 20}, series.stroke);
    svg.text({x + kSwatch + 6, kTop - 16}, series.name);
  }
}

}  // namespace

void HitRatioChart::draw(Svg& svg) const {
  MAGAZINE_ASSERT(!ticks.empty() && ticks.front().limit > 0);
  svg.text({16, 24}, title, {.is_heading = true});
  draw_axes(*this, svg);
  draw_legend(*this, svg);
  if (marker) {
    const double x = x_of(*this, marker->limit);
    svg.line({x, kTop - 10}, {x, kBottom}, {kOrange, 2});
    svg.text({x, kTop - 16}, marker->label, {Font::kMiddle, kOrange});
  }
  for (const Series& each : series) {
    std::vector<Point> points;
    for (const Reading& reading : each.readings) {
      points.push_back({x_of(*this, reading.limit), y_of(reading.hit_ratio)});
      if (!reading.tooltip.empty()) svg.dot(points.back(), each.stroke.colour, reading.tooltip);
    }
    svg.line(points, each.stroke);
  }
}

}  // namespace magazine::internal::chart
