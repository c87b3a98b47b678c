#include "concurrency/history.h"

#include <array>
#include <ostream>

namespace magazine::test {

std::ostream& operator<<(std::ostream& out, const History& history) {
  constexpr std::array kVerbs = {
      "hold",      "peek",   "contains",        "create", "put",        "load",     "load_failing",
      "erase",     "update", "release",         "remove", "try_remove", "set_heft", "replace",
      "share",     "shrink", "shrink_skipping", "count",  "heft",       "collect",  "close",
      "invalidate"};
  constexpr std::array kCauses = {"evicted", "expired", "removed", "replaced", "closed"};
  constexpr std::array kShapes = {"one cache", "siblings", "nested"};
  const Stage& stage = history.stage;
  out << kShapes.at(static_cast<size_t>(stage.shape)) << ", limits";
  for (int scope = 0; scope < kScopes; ++scope) {
    out << ' ' << stage.bounds_of(scope).count << '/' << stage.bounds_of(scope).heft;
  }
  out << ", exact_recency " << stage.exact_recency << ", stripes " << stage.stripes << ", was_full "
      << stage.was_full << ", tagged " << stage.tagged << ", " << stage.initial
      << " initial entries\n";
  for (size_t thread = 0; thread < history.threads.size(); ++thread) {
    for (const Call& call : history.threads[thread]) {
      out << "thread " << thread << " [" << call.began << ", " << call.ended << "] "
          << kVerbs.at(static_cast<size_t>(call.verb)) << "(" << call.argument << ", heft "
          << call.heft << ", way " << static_cast<int>(call.way) << ", tags " << call.tags
          << ", expected " << call.expected << "): value " << call.value << ", yes " << call.yes
          << ", number " << call.number << '\n';
    }
  }
  out << "remaining:";
  for (const int value : history.remaining) out << ' ' << value;
  out << "\ncauses:";
  for (size_t value = 0; value < history.causes.size(); ++value) {
    if (const auto cause = history.causes[value]) {
      out << ' ' << value << '=' << kCauses.at(static_cast<size_t>(*cause));
    }
  }
  return out;
}

}  // namespace magazine::test
