// The *stack distance* of each sampled reuse: the room that the keys used meanwhile take, with its
// own. LRU hits it exactly if the limit is at least that.
//
// There are two estimates. The *count* adds up the samples that began within the reuse and outlast
// it, since each key has one last use there. It assumes nothing, and is exact while every touch is
// sampled, but a short reuse among sparse samples contains none. The *model* is the average
// footprint of any stretch of that length nearby, as in Hu and others' average eviction time: each
// sample takes room for its own length or the stretch's, whichever is less. It needs few samples,
// but assumes that traffic nearby is alike. So the model is taken, corrected by the counts of
// similar reuses as far as they can be trusted, and kept within its own count's margin of error.

#pragma once

#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "profiler/sample.h"

namespace magazine::internal::profiler {

enum class Measure : uint8_t { kHeft, kCount };

struct Ruler {
  float size_of(const Sample& sample) const {
    return measure == Measure::kHeft ? scale * sample.heft : 1;
  }

  Measure measure = Measure::kCount;
  float largest = INFINITY;  // What exceeds a limit is not kept, and so displaces nothing.
  float scale = 1;           // How much of the limit a unit of heft takes.
};

struct Reuse {
  double distance = 0;
  float weight = 0;
  bool was_hit = false;
};

// `samples` are those of one scope, in order, and its window begins at `since`.
std::vector<Reuse> measure_reuses(std::span<const Sample* const> samples, int64_t since,
                                  const Ruler& ruler);

}  // namespace magazine::internal::profiler
