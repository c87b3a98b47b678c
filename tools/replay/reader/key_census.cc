#include "replay/reader/key_census.h"

#include <functional>
#include <string_view>

#include <absl/strings/str_format.h>

#include "replay/text.h"

namespace magazine::replay {
namespace {

constexpr uint64_t kFewestToJudge = 10;
constexpr uint64_t kMostToJudge = 100'000;  // bounds the memory
constexpr uint64_t kHandfulOfKeys = 8;

}  // namespace

void KeyCensus::add(const Request& request) {
  if (requests_ == kMostToJudge) return;
  ++requests_;
  const size_t hash = std::hash<std::string_view>()(request.key);
  Sighting& sighting = by_hash_[hash];
  if (sighting.count > 0 && hash != previous_hash_) ++returns_;
  if (sighting.count > 0 && sighting.heft != request.heft) ++changed_hefts_;
  sighting.heft = request.heft;
  previous_hash_ = hash;
  if (++sighting.count > highest_count_) {
    highest_count_ = sighting.count;
    commonest_key_ = request.key;
  }
}

std::optional<std::string> KeyCensus::doubt(bool assumes_key_then_heft) const {
  if (requests_ < kFewestToJudge) return std::nullopt;
  const std::string requests = absl::StrFormat(
      "%s%s requests", requests_ == kMostToJudge ? "the first " : "", with_commas(requests_));
  const uint64_t keys = by_hash_.size();
  const uint64_t repeats = requests_ - keys;

  if (5 * highest_count_ >= 4 * requests_) {
    return absl::StrFormat("the keys are nearly all alike: %s of %s are for %s",
                           with_commas(highest_count_), requests, excerpt(commonest_key_));
  }
  if (keys <= kHandfulOfKeys && requests_ >= kFewestToJudge * keys) {
    return absl::StrFormat("the keys are nearly all alike: %s have only %d, such as %s", requests,
                           keys, excerpt(commonest_key_));
  }
  if (50 * returns_ < requests_) {
    return absl::StrFormat("the keys, such as %s, %snever repeat%s in %s", excerpt(commonest_key_),
                           returns_ > 0 ? "almost " : "",
                           repeats > returns_ ? " except in a row, as times do," : "", requests);
  }
  if (assumes_key_then_heft && repeats >= kFewestToJudge && 2 * changed_hefts_ > repeats) {
    return absl::StrFormat("the keys, such as %s, mostly come back with another heft",
                           excerpt(commonest_key_));
  }
  return std::nullopt;
}

}  // namespace magazine::replay
