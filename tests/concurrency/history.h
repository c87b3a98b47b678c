// What threads asked of one small cache, and what it answered.

#pragma once

#include <cstddef>
#include <cstdint>
#include <iosfwd>
#include <optional>
#include <vector>

#include "magazine/options.h"

namespace magazine::test {

enum class Verb : uint8_t {
  // The argument is a key.
  kHold,
  kPeek,
  kContains,
  kCreate,  // hold(key, initial)
  kPut,
  kLoad,
  kLoadFailing,
  kErase,
  // These act on the entry that the thread has held longest, and are skipped if it holds none.
  kRelease,
  kRemove,
  kTryRemove,
  kShare,
  // The argument is the target.
  kShrink,
  kShrinkSkipping,
  kCount,
  kCollect,  // Changes nothing, but frees what memory it can.
  kClose,
};

// Values are numbered from 0, and each is made once.
inline constexpr int kNoValue = -1;
inline constexpr int kMaxValues = 48;
inline constexpr int kMaxKeys = 4;
inline constexpr size_t kMaxHistoryThreads = 4;

struct Call {
  Verb verb = Verb::kCount;
  int argument = 0;

  int value = kNoValue;  // The one that the call returned or acted on.
  bool yes = false;      // It created, ran its loader, found, removed, or was blocked.
  int number = 0;        // The count, or how many it evicted.

  // One call is before another if it ended before the other began.
  uint64_t began = 0;
  uint64_t ended = 0;

  // If it ran a loader: the call's first step is before this span, and its second after.
  uint64_t loader_began = 0;
  uint64_t loader_ended = 0;
};

struct History {
  int max_count = kMaxKeys;
  bool exact_recency = false;
  int initial = 0;  // At the start, keys 0, 1... have values 0, 1..., oldest first.

  std::vector<std::vector<Call>> threads;

  std::vector<int> remaining;                // The values cached at the end, oldest first.
  std::vector<std::optional<Cause>> causes;  // By value: what on_remove was told in the end.
};

std::ostream& operator<<(std::ostream& out, const History& history);

// Whether the sequential model in model.cc can explain the history.
bool is_linearizable(const History& history);

}  // namespace magazine::test
