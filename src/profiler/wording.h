// The words and figures that a profile's text and page share.

#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "magazine/profiler.h"
#include "profiler/distances.h"

namespace magazine::internal::profiler {

std::string percent_text(double ratio);
std::string number_text(double number);  // To three digits, as in 12.3k.
std::string age_text(std::optional<std::chrono::nanoseconds> age);

// With its unit, if it has one in the profile's pool.
std::string size_text(const Profile& profile, Measure measure, double size);

// Whether to buy memory.
struct Verdict {
  enum Kind : uint8_t { kUnknown, kGrow, kKeep, kShrink };

  Kind kind = kUnknown;
  std::string headline;
  std::string reason;
};
Verdict verdict_on(const Profile& profile);

// How many lookups it rests on, and over what time.
std::string basis_of(const Profile& profile);

}  // namespace magazine::internal::profiler
