#include "concurrency/history.h"

#include <array>
#include <ostream>

namespace magazine::test {

std::ostream& operator<<(std::ostream& out, const History& history) {
  constexpr std::array kVerbs = {
      "hold",  "peek",    "contains", "create",     "put",   "load",   "load_failing",
      "erase", "release", "remove",   "try_remove", "share", "shrink", "shrink_skipping",
      "count", "collect", "close"};
  constexpr std::array kCauses = {"evicted", "expired", "removed", "replaced", "closed"};
  out << "max_count " << history.max_count << ", exact_recency " << history.exact_recency << ", "
      << history.initial << " initial entries\n";
  for (size_t thread = 0; thread < history.threads.size(); ++thread) {
    for (const Call& call : history.threads[thread]) {
      out << "thread " << thread << " [" << call.began << ", " << call.ended << "] "
          << kVerbs.at(static_cast<size_t>(call.verb)) << "(" << call.argument << "): value "
          << call.value << ", yes " << call.yes << ", number " << call.number << '\n';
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
