#pragma once

#include <algorithm>
#include <cstdint>

#include "magazine/options.h"
#include "store/node.h"

namespace magazine::internal {

struct Usage {
  uint64_t count = 0;
  uint64_t heft = 0;

  static Usage of(const Node& node) { return {1, node.heft()}; }

  // These wrap, so adding a negated Usage subtracts it.
  Usage operator-() const { return {-count, -heft}; }
  Usage& operator+=(const Usage& other) { return *this = *this + other; }
  friend Usage operator+(Usage a, Usage b) { return {a.count + b.count, a.heft + b.heft}; }

  // This one stops at zero.
  Usage less(Usage other) const {
    return {count - std::min(count, other.count), heft - std::min(heft, other.heft)};
  }

  bool exceeds(const Usage& limit) const { return count > limit.count || heft > limit.heft; }
  friend bool operator==(const Usage&, const Usage&) = default;
};

// What a cache has been told to stay under.
struct Limits {
  Usage working() const { return {count, std::min(heft, ceiling)}; }

  uint64_t count = kNoLimit;
  uint64_t heft = kNoLimit;
  uint64_t ceiling = kNoLimit;  // On the heft too. A MemoryMonitor moves it.
  uint64_t size = kNoLimit;     // On the sizes of an LruMap's entries, if those are not hefts.
};

// What may still be added under a cache's limits. Any part is negative while that limit is
// exceeded. Limits use all 64 bits, so a part stops at kMost either way.
struct Room {
  static constexpr int64_t kMost = int64_t{1} << 62;

  static int64_t between(uint64_t used, uint64_t limit) {
    return used <= limit ? static_cast<int64_t>(std::min<uint64_t>(limit - used, kMost))
                         : -static_cast<int64_t>(std::min<uint64_t>(used - limit, kMost));
  }

  bool is_negative() const { return (count | heft) < 0; }
  bool exceeds_in_all(const Room& other) const { return count > other.count && heft > other.heft; }

  friend Room operator-(const Room& a, const Room& b) {
    return {a.count - b.count, a.heft - b.heft};
  }

  // An equal share for each of `parts`, or nothing of what is negative.
  Room share(uint32_t parts) const {
    const auto of = [parts](int64_t all) { return std::max<int64_t>(all, 0) / parts; };
    return {of(count), of(heft)};
  }

  int64_t count = 0;  // Or the room for sizes, which are limited only where the count is not.
  int64_t heft = 0;
};

}  // namespace magazine::internal
