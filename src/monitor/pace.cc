#include "monitor/pace.h"

#include <algorithm>

namespace magazine::internal {
namespace {

// The next look comes before a process that grows this fast could reach a limit.
constexpr double kFastestBytesPerSecond = 8e9;
constexpr std::chrono::milliseconds kShortestWait{2};

// Inserts may take this part of the margin unseen, which leaves time for several cuts. With no
// margin left they still get a little, or each of them would read the files.
constexpr uint64_t kLooksPerMargin = 4;
constexpr uint64_t kMostLooksPerLimit = 256;

Interval wait_after(const Look& look, uint64_t ceiling) {
  if (ceiling == 0) return Pace::kLongestWait;  // There is nothing left to give in a hurry.
  const Seconds time(static_cast<double>(look.least_margin) / kFastestBytesPerSecond);
  return std::chrono::duration_cast<Interval>(
      std::clamp<Seconds>(time, kShortestWait, Pace::kLongestWait));
}

// An entry that is too heavy for the ceiling spends it all, and so gets a look while it is held.
uint64_t quota_after(const Look& look, uint64_t ceiling) {
  return std::max(std::min(look.least_margin / look.pools / kLooksPerMargin, ceiling / 2),
                  look.smallest_limit / kMostLooksPerLimit);
}

}  // namespace

Pace::Pace(const Look& look, uint64_t ceiling)
    : wait(wait_after(look, ceiling)), quota(quota_after(look, ceiling)) {}

}  // namespace magazine::internal
