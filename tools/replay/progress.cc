#include "replay/progress.h"

#include <absl/strings/str_format.h>

#include "replay/text.h"

namespace magazine::replay {
namespace {

constexpr char kEraseRestOfLine[] = "\x1B[K";
constexpr std::chrono::milliseconds kInterval{100};

}  // namespace

Progress::~Progress() {
  if (shown_) *terminal_ << kEraseRestOfLine << std::flush;
}

void Progress::show(uint64_t requests, std::optional<double> fraction) {
  *terminal_ << with_commas(requests) << " requests";
  if (fraction) *terminal_ << absl::StreamFormat(", %.0f%%", 100 * *fraction);
  // The cursor waits at the start of the line, so that a note overwrites the progress.
  *terminal_ << kEraseRestOfLine << '\r' << std::flush;
  shown_ = true;
  next_time_ = std::chrono::steady_clock::now() + kInterval;
}

}  // namespace magazine::replay
