// Hit ratio against a limit, on a logarithmic scale.

#pragma once

#include <optional>
#include <string>
#include <vector>

#include "chart/svg.h"

namespace magazine::internal::chart {

struct HitRatioChart {
  static constexpr Point kSize{640, 360};

  struct Tick {
    double limit = 0;
    std::string label;
  };

  struct Reading {
    double limit = 0;
    double hit_ratio = 0;
    std::string tooltip = {};  // With one it gets a dot.
  };

  struct Series {
    std::string name;
    Stroke stroke;
    std::vector<Reading> readings;
  };

  void draw(Svg& svg) const;

  std::string title;
  std::string axis_title;
  std::vector<Tick> ticks = {};  // At least one, rising from above zero. They span the axis.
  std::vector<Series> series = {};
  std::optional<Tick> marker = std::nullopt;  // An upright line.
};

}  // namespace magazine::internal::chart
