// A sequential cache, and a search for an order of steps in which it gives a history's answers.
//
// Each call is one atomic step between its beginning and its end, except that:
//  - load() is two: it starts or joins the key's load, and later that load ends.
//  - close() is two: lookups begin to miss, and later the entries leave count().
//  - shrink() that evicts something and is then blocked may try again, since the values that it
//    destroyed may have held others.
//  - Without exact_recency, each eviction is a step of its own and may take any unheld entry. Only
//    lookups, share() and releases can come between an insert, release or shrink and its evictions.

#include <algorithm>
#include <array>
#include <string>
#include <type_traits>
#include <unordered_set>

#include "concurrency/history.h"

namespace magazine::test {
namespace {

constexpr int8_t kNobody = -1;

// A small array of small numbers, indexed by int.
template <size_t kSize>
struct Bytes {
  int8_t& operator[](int index) { return bytes.at(static_cast<size_t>(index)); }
  int8_t operator[](int index) const { return bytes.at(static_cast<size_t>(index)); }
  std::array<int8_t, kSize> bytes{};
};

int8_t narrow(int number) { return static_cast<int8_t>(number); }

enum Phase : int8_t { kStarting, kEvicting, kLoading, kWaiting, kAnswered, kShrinking, kClosing };

struct World {
  int find(int key) const {
    for (int place = 0; place < count && !closed; ++place) {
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

  int count_held() const {
    int held = 0;
    for (int place = 0; place < count; ++place) held += holders[values[place]] != 0 ? 1 : 0;
    return held;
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

  // The cache, oldest first.
  int8_t count = 0;
  Bytes<kMaxKeys + 1> keys;
  Bytes<kMaxKeys + 1> values;
  Bytes<kMaxValues> holders;
  Bytes<kMaxKeys> loader{{kNobody, kNobody, kNobody, kNobody}};
  bool closed = false;
  int8_t evictor = kNobody;  // The thread that is in the middle of a run of evictions.

  // Each thread's progress.
  Bytes<kMaxHistoryThreads> calls_done, phase, leader, evicted, evicted_in_run, quota;
};
static_assert(std::has_unique_object_representations_v<World>);

// Each step function takes a copy of the world, and says whether the rest can be explained.
class Search {
 public:
  explicit Search(const History& history)
      : history_(history), threads_(static_cast<int>(history.threads.size())) {}

  bool from(const World& world) {
    if (!seen_.emplace(reinterpret_cast<const char*>(&world), sizeof world).second) return false;
    uint64_t first_end = UINT64_MAX;
    for (int thread = 0; thread < threads_; ++thread) {
      const Call* call = call_of(world, thread);
      if (call == nullptr) continue;
      const bool before_loader = world.phase[thread] == kStarting && call->loader_began != 0;
      first_end = std::min(first_end, before_loader ? call->loader_began : call->ended);
    }
    if (first_end == UINT64_MAX) return has_right_remains(world);
    for (int thread = 0; thread < threads_; ++thread) {
      const Call* call = call_of(world, thread);
      if (call == nullptr) continue;
      const uint64_t began = world.phase[thread] == kLoading ? call->loader_ended : call->began;
      if (began < first_end && step(world, thread, *call)) return true;
    }
    return false;
  }

 private:
  const Call* call_of(const World& world, int thread) const {
    const std::vector<Call>& calls = history_.threads[static_cast<size_t>(thread)];
    const auto done = static_cast<uint8_t>(world.calls_done[thread]);
    return done < calls.size() ? &calls[done] : nullptr;
  }

  bool has_right_remains(const World& world) const {
    const std::vector<int> cached(world.values.bytes.begin(),
                                  world.values.bytes.begin() + world.count);
    return history_.exact_recency ? cached == history_.remaining
                                  : std::ranges::is_permutation(cached, history_.remaining);
  }

  std::optional<Cause> cause_of(int value) const {
    return history_.causes.at(static_cast<size_t>(value));
  }

  bool take_out(World& world, int value, Cause cause) const {
    world.unlink(value);
    return cause_of(value) == cause;
  }

  bool is_settled(const World& world) const {
    return world.count <= history_.max_count || world.count_held() == world.count;
  }

  bool enter(World world, int thread, Phase phase) {
    world.phase[thread] = phase;
    return from(world);
  }

  bool finish(World world, int thread) {
    if (world.evictor == thread) world.evictor = kNobody;
    if (world.evictor == kNobody && !is_settled(world)) return false;
    ++world.calls_done[thread];
    world.leader[thread] = world.evicted[thread] = world.evicted_in_run[thread] = 0;
    world.quota[thread] = 0;
    return enter(world, thread, kStarting);
  }

  bool step(World world, int thread, const Call& call) {
    const bool intruding = world.evictor != kNobody && world.evictor != thread;
    if (intruding && history_.exact_recency) return false;
    switch (world.phase[thread]) {
      case kStarting:
        if (is_lock_free(call)) return start_lock_free(world, thread, call);
        return !intruding && start(world, thread, call);
      case kEvicting:
        return is_settled(world) ? finish(world, thread) : evict_one(world);
      case kLoading:
        return !intruding && end_load(world, thread, call);
      case kAnswered:
        return finish(world, thread);
      case kShrinking:
        return !intruding && shrink(world, thread, call);
      case kClosing:
        while (world.count != 0) {
          if (!take_out(world, world.values[0], Cause::kClosed)) return false;
        }
        return !intruding && finish(world, thread);
      default:
        return false;
    }
  }

  static bool is_lock_free(const Call& call) {
    return call.verb == Verb::kHold || call.verb == Verb::kPeek || call.verb == Verb::kContains ||
           call.verb == Verb::kRelease || call.verb == Verb::kShare ||
           (call.verb == Verb::kCreate && !call.yes) || (is_load(call) && !call.yes);
  }

  static bool is_load(const Call& call) {
    return call.verb == Verb::kLoad || call.verb == Verb::kLoadFailing;
  }

  bool start_lock_free(World world, int thread, const Call& call) {
    if (call.verb == Verb::kShare) {
      ++world.holders[call.value];
      return finish(world, thread);
    }
    if (call.verb == Verb::kRelease) {
      --world.holders[call.value];
      return world.evictor == kNobody ? evict_for_limit(world, thread) : finish(world, thread);
    }
    const int found = world.find(call.argument);
    if (call.verb == Verb::kContains) {
      return call.yes == (found != kNoValue) && finish(world, thread);
    }
    if (found == kNoValue && is_load(call)) {
      world.leader[thread] = world.loader[call.argument];
      return world.evictor == kNobody && world.leader[thread] != kNobody &&
             enter(world, thread, kWaiting);
    }
    if (found != call.value) return false;
    if (found == kNoValue) return call.verb != Verb::kCreate && finish(world, thread);
    ++world.holders[found];
    if (call.verb != Verb::kPeek && history_.exact_recency) {
      world.unlink(found);
      world.append(call.argument, found);
    }
    return finish(world, thread);
  }

  bool start(World world, int thread, const Call& call) {
    const int found = world.find(call.argument);
    switch (call.verb) {
      case Verb::kCreate:
      case Verb::kPut:
        if (found != kNoValue &&
            (call.verb == Verb::kCreate || !take_out(world, found, Cause::kReplaced))) {
          return false;
        }
        world.loader[call.argument] = kNobody;
        return call.yes && insert(world, thread, call, !world.closed);
      case Verb::kLoad:
      case Verb::kLoadFailing:
        if (found != kNoValue || world.loader[call.argument] != kNobody) return false;
        world.loader[call.argument] = narrow(thread);
        return enter(world, thread, kLoading);
      case Verb::kErase:
        world.loader[call.argument] = kNobody;
        return call.yes == (found != kNoValue) &&
               (!call.yes || take_out(world, found, Cause::kRemoved)) && finish(world, thread);
      case Verb::kTryRemove:
        if (call.yes != (world.holders[call.value] == 1)) return false;
        if (!call.yes) return finish(world, thread);
        [[fallthrough]];
      case Verb::kRemove:
        --world.holders[call.value];
        return (world.place_of(call.value) == kNobody ||
                take_out(world, call.value, Cause::kRemoved)) &&
               finish(world, thread);
      case Verb::kShrink:
      case Verb::kShrinkSkipping:
        world.quota[thread] = world.count;
        world.phase[thread] = kShrinking;
        return shrink(world, thread, call);
      case Verb::kClose:
        if (!world.closed) world.loader.bytes.fill(kNobody);
        world.closed = true;
        return enter(world, thread, kClosing);
      case Verb::kCount:
        return call.number == world.count && finish(world, thread);
      default:
        return finish(world, thread);
    }
  }

  bool insert(World world, int thread, const Call& call, bool cached) {
    if (call.value == kNoValue || cached != cause_of(call.value).has_value()) return false;
    ++world.holders[call.value];
    if (cached) world.append(call.argument, call.value);
    return evict_for_limit(world, thread);
  }

  bool end_load(World world, int thread, const Call& call) {
    for (int other = 0; other < threads_; ++other) {
      if (world.phase[other] != kWaiting || world.leader[other] != thread) continue;
      if (call_of(world, other)->value != call.value) return false;
      if (call.value != kNoValue) ++world.holders[call.value];
      world.phase[other] = kAnswered;
    }
    const bool superseded = world.loader[call.argument] != thread;
    if (!superseded) world.loader[call.argument] = kNobody;
    if (call.verb == Verb::kLoadFailing) return call.value == kNoValue && finish(world, thread);
    return insert(world, thread, call, !superseded && !world.closed);
  }

  bool evict_for_limit(World world, int thread) {
    if (is_settled(world)) return finish(world, thread);
    world.evictor = narrow(thread);
    return enter(world, thread, kEvicting);
  }

  bool evict_one(const World& world) {
    for (int place = 0; place < world.count; ++place) {
      if (world.holders[world.values[place]] != 0) continue;
      World after = world;
      if (take_out(after, world.values[place], Cause::kEvicted) && from(after)) return true;
      if (history_.exact_recency) break;
    }
    return false;
  }

  bool shrink(World world, int thread, const Call& call) {
    const bool right_number = world.evicted[thread] == call.number;
    if (world.count <= call.argument || world.evicted[thread] == world.quota[thread]) {
      return right_number && !call.yes && finish(world, thread);
    }
    const bool stops = call.verb == Verb::kShrink;
    const bool oldest_is_held = world.holders[world.values[0]] != 0;
    const bool blocked = !stops                   ? world.count_held() == world.count
                         : history_.exact_recency ? oldest_is_held
                                                  : world.count_held() != 0;
    if (blocked && right_number && call.yes && finish(world, thread)) return true;
    if (blocked && world.evicted_in_run[thread] != 0) {
      World paused = world;
      paused.evictor = kNobody;
      paused.evicted_in_run[thread] = 0;
      if (is_settled(paused) && from(paused)) return true;
    }
    if (blocked && history_.exact_recency) return false;
    world.evictor = narrow(thread);
    ++world.evicted[thread];
    ++world.evicted_in_run[thread];
    return evict_one(world);
  }

  const History& history_;
  const int threads_;
  std::unordered_set<std::string> seen_;
};

}  // namespace

bool is_linearizable(const History& history) {
  World world;
  for (int key = 0; key < history.initial; ++key) world.append(key, key);
  return Search(history).from(world);
}

}  // namespace magazine::test
