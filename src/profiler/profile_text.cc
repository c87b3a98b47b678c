#include <algorithm>
#include <ostream>
#include <string>

#include "absl/strings/str_cat.h"
#include "magazine/profiler.h"
#include "profiler/findings.h"
#include "profiler/outlook.h"
#include "profiler/wording.h"
#include "text/printable.h"
#include "text/short_format.h"

namespace magazine {

// Names come last, so that one of any length or script leaves the columns straight.
std::ostream& operator<<(std::ostream& out, const Profile& profile) {
  using namespace internal;
  using namespace internal::profiler;
  const Verdict verdict = verdict_on(profile);
  std::string text =
      absl::StrCat(verdict.headline, ". ", verdict.reason, "\n", basis_of(profile),
                   "\n\n          size  lookups    hits  at half  at double  evicted at  cache\n");
  for (const auto& [each, depth] : flatten(profile)) {
    const Findings& findings = Findings::of(*each);
    const Outlook outlook(*each);
    absl::StrAppend(
        &text,
        short_format("%14s%9s%8s", size_text(*each, outlook.measure(), outlook.size()),
                     number_text(findings.lookups.all()),
                     percent_text(findings.lookups.hit_ratio())),
        short_format("%9s%11s%12s  ", percent_text(outlook.hit_ratio_at(0.5)),
                     percent_text(outlook.hit_ratio_at(2)), age_text(each->eviction_age)),
        std::string(2 * depth, ' '), printable_path(depth == 0 ? each->path : findings.name),
        findings.is_closed ? " (closed)\n" : "\n");
  }
  constexpr size_t kKeysShown = 5;
  for (size_t i = 0; i < std::min(profile.hottest.size(), kKeysShown); ++i) {
    const HotKey& hot = profile.hottest[i];
    absl::StrAppend(&text, i == 0 ? "\nThe hottest keys:\n" : "",
                    short_format("%7s  ", percent_text(hot.share)), abbreviated(hot.key), " in ",
                    printable_path(hot.cache_path), "\n");
  }
  return out << text;
}

}  // namespace magazine
