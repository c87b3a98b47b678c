// What threads asked of a small tree of caches, and what it answered.

#pragma once

#include <array>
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
  kUpdate,  // Recorded as rounds of kPeek, kReplace and kRelease.
  // These act on the entry that the thread has held longest, and are skipped if it holds none.
  kRelease,
  kRemove,
  kTryRemove,
  kSetHeft,
  kReplace,
  kShare,
  // The argument is the target for the pool.
  kShrink,
  kShrinkSkipping,
  // The argument is a scope.
  kCount,
  kHeft,
  kCollect,  // Changes nothing, but frees what memory it can.
  kClose,
  kInvalidate,  // Of the one tag in its `tags`.
};

// Values are numbered from 0, and each is made once.
inline constexpr int kNoValue = -1;
inline constexpr int kMaxValues = 48;
inline constexpr int kMaxKeys = 4;
inline constexpr int kTags = 2;
inline constexpr size_t kMaxHistoryThreads = 4;

// The scopes. Where there is a second cache, it has the odd keys.
inline constexpr int kThePool = 0;
inline constexpr int kFirstCache = 1;
inline constexpr int kSecondCache = 2;
inline constexpr int kScopes = 3;

enum class Shape : uint8_t { kOneCache, kSiblings, kNested };

struct Bounds {
  static constexpr int kNone = 127;

  int count = kNone;
  int heft = kNone;
};

// How the caches are set up.
struct Stage {
  int home_of(int key) const {
    return shape != Shape::kOneCache && key % 2 != 0 ? kSecondCache : kFirstCache;
  }
  bool is_within(int inner, int outer) const {
    return inner == outer || outer == kThePool || (shape == Shape::kNested && inner > outer);
  }
  Bounds bounds_of(int scope) const {
    return std::array{pool, Bounds{max_count, max_heft}, second}.at(static_cast<size_t>(scope));
  }

  int max_count = kMaxKeys;  // These two are the first cache's.
  int max_heft = Bounds::kNone;
  Shape shape = Shape::kOneCache;
  Bounds second = {.count = kMaxKeys};
  Bounds pool = {};

  int initial = 0;       // At the start, keys 0, 1... have values 0, 1... of heft 1, oldest first.
  bool timed = false;    // They have ages that never end, and so are in two queues each.
  bool popular = false;  // And are held without being counted.
  bool exact_recency = false;
  bool tagged = false;  // Each has its key as its set of tags.

  uint32_t stripes = 0;  // See ForcedStripes and TinyChunks.
  uint32_t chunk_slots = 0;
  bool was_full = false;  // From the start, a stripe that lacks room may evict its own.
};

enum class Way : uint8_t { kBlocking, kAsync, kBatch };

struct Call {
  Verb verb = Verb::kCount;
  int argument = 0;
  int heft = 1;              // For an insert or set_heft().
  Way way = Way::kBlocking;  // For a load.
  int tags = 0;  // A set, as bits, for a put, replace or load. An update keeps the old ones.

  bool keeps_tags = false;
  int expected = kNoValue;  // The value that it was to replace.
  int value = kNoValue;     // The one that the call returned or acted on.
  bool yes = false;         // It created, ran its loader, found, removed, or was blocked.
  int number = 0;           // The total, or how many it evicted.

  // One call is before another if it ended before the other began.
  uint64_t began = 0;
  uint64_t ended = 0;

  // If it ran a loader: the call's first step is before this span, and its second after.
  uint64_t loader_began = 0;
  uint64_t loader_ended = 0;
};

struct History {
  Stage stage;
  std::vector<std::vector<Call>> threads;

  std::vector<int> remaining;                // The values cached at the end, oldest first.
  std::vector<std::optional<Cause>> causes;  // By value: what on_remove was told in the end.
};

std::ostream& operator<<(std::ostream& out, const History& history);

// Whether the sequential model in model.cc can explain the history.
bool is_linearizable(const History& history);

}  // namespace magazine::test
