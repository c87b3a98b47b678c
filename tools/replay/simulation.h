#pragma once

#include <ostream>
#include <vector>

#include "replay/options.h"
#include "replay/progress.h"
#include "replay/results.h"

namespace magazine::replay {

// Reads the files once, a request from each in turn, and plays every request into one pool for
// each limit and policy. Returns the runs by limit, then policy. Throws FileError.
std::vector<Run> simulate(const Options& options, Progress& progress, std::ostream& notes);

}  // namespace magazine::replay
