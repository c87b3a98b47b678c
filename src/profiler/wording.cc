#include "profiler/wording.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

#include "absl/strings/str_cat.h"
#include "profiler/findings.h"
#include "profiler/outlook.h"
#include "text/short_format.h"

namespace magazine::internal::profiler {
namespace {

constexpr double kFewestLookups = 100;

// Less than this is within the error of the curve.
constexpr double kLeastChange = 0.01;
constexpr double kLargeChange = 0.05;

// A tenth of the misses is worth having, and so are five points however many misses remain.
bool is_worthwhile(double from, double to) {
  return to - from >= kLargeChange || (to - from >= kLeastChange && to - from >= (1 - from) / 10);
}

std::string scaled_text(double number, double step, std::span<const char* const> units) {
  size_t unit = 0;
  for (; number >= 999.5 && unit + 1 < units.size(); ++unit) number /= step;
  return short_format("%.3g%s", number, units[unit]);
}

}  // namespace

std::string percent_text(double ratio) { return short_format("%.1f%%", 100 * ratio); }

std::string number_text(double number) {
  return scaled_text(number, 1000, std::array{"", "k", "M", "G", "T", "P", "E"});
}

std::string age_text(std::optional<std::chrono::nanoseconds> age) {
  if (!age) return "-";
  const double seconds = std::chrono::duration<double>(*age).count();
  if (seconds >= 2 * 3600) return short_format("%.1f h", seconds / 3600);
  if (seconds >= 2 * 60) return short_format("%.3g min", seconds / 60);
  return scaled_text(seconds * 1e9, 1000, std::array{" ns", " us", " ms", " s"});
}

std::string size_text(const Profile& profile, Measure measure, double size) {
  if (measure == Measure::kCount) {
    return absl::StrCat(number_text(size), size == 1 ? " entry" : " entries");
  }
  if (!Findings::of(profile).pool->counts_bytes) return number_text(size);
  return scaled_text(size, 1024, std::array{" B", " KiB", " MiB", " GiB", " TiB", " PiB", " EiB"});
}

Verdict verdict_on(const Profile& profile) {
  const Findings& findings = Findings::of(profile);
  if (findings.lookups.all() < kFewestLookups) {
    return {Verdict::kUnknown, "Too few lookups to tell", "Ask again after some traffic."};
  }
  const Outlook outlook(profile);
  const double now = outlook.hit_ratio_at(1);
  const auto change = [&](const char* how, double factor) {
    return absl::StrCat(how, size_text(profile, outlook.measure(), factor * outlook.size()),
                        " would take hits from ", percent_text(now), " to ",
                        percent_text(outlook.hit_ratio_at(factor)));
  };
  const auto gain = [&](const char* how, double factor) {
    const double saved = (outlook.hit_ratio_at(factor) - now) / (1 - now);
    return absl::StrCat(change(how, factor),
                        short_format(": %.0f%% fewer misses.", std::floor(100 * saved)));
  };

  // The curve is no guide where the real cache is far from it.
  const double real = findings.lookups.hit_ratio();
  const double doubled = outlook.hit_ratio_at(2);
  const std::string contrast =
      absl::StrCat("It hits ", percent_text(real), ", where LRU would hit ", percent_text(now),
                   " with this limit to itself, and ", percent_text(doubled), " with double.");
  if (now - real >= kLargeChange) {
    return {Verdict::kUnknown, "It hits less than its limit allows",
            absl::StrCat(contrast, " Look for another limit, a charge or a recent change.")};
  }
  if (is_worthwhile(now, doubled)) {
    if (is_worthwhile(real, doubled) || real - now < kLeastChange) {
      return {Verdict::kGrow, "More memory would help", gain("Doubling to ", 2)};
    }
    return {Verdict::kUnknown, "It already hits about what more memory would give LRU", contrast};
  }
  if (is_worthwhile(std::max(now, real), outlook.hit_ratio_at(4))) {
    return {Verdict::kKeep, "Only much more memory would help",
            absl::StrCat("Doubling would do little. ", gain("Quadrupling to ", 4))};
  }
  if (now - outlook.hit_ratio_at(0.5) < kLeastChange) {
    return {Verdict::kShrink, "More memory would not help, and half would do",
            absl::StrCat(change("Halving to ", 0.5), ".")};
  }
  return {Verdict::kKeep, "More memory would not help",
          absl::StrCat(change("Doubling to ", 2), ". ", change("Halving to ", 0.5), ".")};
}

std::string basis_of(const Profile& profile) {
  const Findings& findings = Findings::of(profile);
  return absl::StrCat(
      "Estimated for LRU from ", number_text(findings.lookups.all()), " lookups in the last ",
      age_text(findings.pool->covered), ", which hit ", percent_text(findings.lookups.hit_ratio()),
      findings.pool->is_window_whole
          ? "."
          : ". The profiler is younger than its window, and may understate what more would buy.");
}

}  // namespace magazine::internal::profiler
