// Hit ratio against limit, for one scope and one measure.

#pragma once

#include <cstdint>
#include <vector>

#include "profiler/distances.h"

namespace magazine::internal::profiler {

// What the real cache did in the window. Sampling keeps these sums nearly exact.
struct Lookups {
  double all() const { return hits + misses; }
  double hit_ratio() const { return hits > 0 ? hits / all() : 0; }

  double hits = 0;
  double misses = 0;
};

class Curve {
 public:
  Curve() = default;

  // `size` is what the scope has now, by the measure of the reuses.
  Curve(std::vector<Reuse> reuses, Lookups lookups, double size);

  double at(double limit) const;

 private:
  struct Step {
    double limit;
    double hit_ratio;
  };

  std::vector<Step> steps_;
};

}  // namespace magazine::internal::profiler
