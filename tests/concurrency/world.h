// The state of the sequential model: what is cached and held, and how far each call has come.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "concurrency/history.h"

namespace magazine::test {

inline constexpr int8_t kNobody = -1;

inline int8_t narrow(int number) { return static_cast<int8_t>(number); }

// A small array of small numbers, indexed by int.
template <size_t kSize>
struct SmallArray {
  int8_t& operator[](int index) { return bytes.at(static_cast<size_t>(index)); }
  int8_t operator[](int index) const { return bytes.at(static_cast<size_t>(index)); }
  std::array<int8_t, kSize> bytes{};
};

// The entries under one scope.
struct Tally {
  bool exceeds(Bounds bounds) const {
    return count - oversized_count > bounds.count || heft - oversized_heft > bounds.heft;
  }

  int count = 0;
  int heft = 0;
  int held = 0;
  int oversized_count = 0;  // These count against no limit.
  int oversized_heft = 0;
};

struct World {
  int find(const Stage& stage, int key) const {
    for (int place = 0; place < count && closed[stage.home_of(key)] == 0; ++place) {
      if (keys[place] == key) return values[place];
    }
    return kNoValue;
  }

  int place_of(int value) const {
    for (int place = 0; place < count; ++place) {
      if (values[place] == value) return place;
    }
    return kNobody;
  }

  bool is_held(int place) const { return holders[values[place]] != 0; }
  bool is_under(const Stage& stage, int place, int scope) const {
    return stage.is_within(stage.home_of(keys[place]), scope);
  }

  bool is_oversized(const Stage& stage, int place) const {
    for (int scope = 0; scope < kScopes; ++scope) {
      if (is_under(stage, place, scope) && hefts[values[place]] > stage.bounds_of(scope).heft)
        return true;
    }
    return false;
  }

  Tally tally(const Stage& stage, int scope) const {
    Tally sum;
    for (int place = 0; place < count; ++place) {
      if (!is_under(stage, place, scope)) continue;
      ++sum.count;
      sum.heft += hefts[values[place]];
      sum.held += is_held(place) ? 1 : 0;
      if (!is_oversized(stage, place)) continue;
      ++sum.oversized_count;
      sum.oversized_heft += hefts[values[place]];
    }
    return sum;
  }

  void append(int key, int value) {
    keys[count] = narrow(key);
    values[count++] = narrow(value);
  }

  void unlink(int value) {
    for (int place = place_of(value); place < count; ++place) {
      keys[place] = keys[place + 1];
      values[place] = values[place + 1];
    }
    --count;
  }

  // The entries of all the caches, oldest first.
  int8_t count = 0;
  SmallArray<kMaxKeys + 1> keys;
  SmallArray<kMaxKeys + 1> values;
  SmallArray<kMaxValues> holders, hefts, tags;
  SmallArray<kMaxKeys> loader{{kNobody, kNobody, kNobody, kNobody}};
  SmallArray<kScopes> closed;
  SmallArray<kScopes> was_full;  // It has been over a limit.
  int8_t evictor = kNobody;      // The thread that has the pool's lock between two steps.

  // Each thread's progress.
  SmallArray<kMaxHistoryThreads> calls_done, phase, leader, evicted, evicted_in_run, quota;

  SmallArray<kMaxHistoryThreads> invalidated;  // The tags, during the load that it leads.

  // What each thread's call may still evict for room that lies unused in another stripe.
  SmallArray<kMaxHistoryThreads> spare_count, spare_heft;
};
static_assert(std::has_unique_object_representations_v<World>);

}  // namespace magazine::test
