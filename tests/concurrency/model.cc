// Sequential caches, and a search for an order of steps in which they give a history's answers.
//
// Each call is one atomic step between its beginning and its end, except that:
//  - A load of any kind is two: it starts or joins the key's load, and later that load ends.
//  - invalidate() is one for each entry, between which only lookups and releases come, and a last
//    one that outdates the loads in progress. Nobody can join a load once that has outdated it.
//  - close() is several: lookups begin to miss in each cache, and later the entries leave count().
//  - shrink() that evicts something and is then blocked may try again, since the values that it
//    destroyed may have held others.
//  - Without exact_recency, each eviction is a step of its own and may take any unheld entry under
//    a limit that is exceeded. Only lookups, share(), releases and the steps of a load that cache
//    nothing can come between a call and its evictions.
//
// With several stripes, also:
//  - Any call can come between another and its evictions for a limit, but no total shows them due.
//  - Under a limit that has had to evict, an insert may evict as much as it brought, though there
//    is room in another stripe.

#include <algorithm>
#include <string>
#include <unordered_set>

#include "concurrency/history.h"
#include "concurrency/world.h"

namespace magazine::test {
namespace {

enum Phase : int8_t {
  kStarting,
  kEvicting,
  kLoading,
  kWaiting,
  kAnswered,
  kShrinking,
  kClosing,
  kInvalidating,
};

// Each step function takes a copy of the world, and says whether the rest can be explained.
class Search {
 public:
  explicit Search(const History& history)
      : history_(history),
        stage_(history.stage),
        threads_(static_cast<int>(history.threads.size())) {}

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
    return stage_.exact_recency ? cached == history_.remaining
                                : std::ranges::is_permutation(cached, history_.remaining);
  }

  std::optional<Cause> cause_of(int value) const {
    return history_.causes.at(static_cast<size_t>(value));
  }

  bool take_out(World& world, int value, Cause cause) const {
    world.unlink(value);
    return cause_of(value) == cause;
  }

  bool has_stripes() const { return stage_.stripes != 0; }

  // Whether the entries under `scope` are too many for the limits of `above`, and one could go.
  bool must_evict(const World& world, int scope, int above) const {
    const Tally tally = world.tally(stage_, scope);
    return tally.exceeds(stage_.bounds_of(above)) && tally.held != tally.count;
  }

  bool is_settled(const World& world) const {
    for (int scope = 0; scope < kScopes; ++scope) {
      if (must_evict(world, scope, scope)) return false;
    }
    return true;
  }

  // Whether the totals of `scope` would give away that some limit has yet to evict.
  bool shows_work_half_done(const World& world, int scope) const {
    for (int other = 0; other < kScopes; ++other) {
      if (stage_.is_within(other, scope) && must_evict(world, other, other)) return true;
      if (stage_.is_within(scope, other) && must_evict(world, scope, other)) return true;
    }
    return false;
  }

  static bool is_anyone_evicting(const World& world) {
    return world.evictor != kNobody || std::ranges::count(world.phase.bytes, kEvicting) != 0;
  }

  bool enter(World world, int thread, Phase phase) {
    world.phase[thread] = phase;
    return from(world);
  }

  bool finish(World world, int thread) {
    if (world.evictor == thread) world.evictor = kNobody;
    world.phase[thread] = kStarting;
    if (!is_anyone_evicting(world) && !is_settled(world)) return false;
    ++world.calls_done[thread];
    world.leader[thread] = world.evicted[thread] = world.evicted_in_run[thread] = 0;
    world.invalidated[thread] = 0;
    world.quota[thread] = world.spare_count[thread] = world.spare_heft[thread] = 0;
    return from(world);
  }

  bool step(World world, int thread, const Call& call) {
    const bool intruding = world.evictor != kNobody && world.evictor != thread;
    if (intruding && stage_.exact_recency) return false;
    switch (world.phase[thread]) {
      case kStarting:
        if (is_lock_free(call)) return start_lock_free(world, thread, call);
        return !intruding && start(world, thread, call);
      case kEvicting:
        return !intruding &&
               (finish(world, thread) || evict_for_limit(world) || evict_early(world, thread));
      case kLoading:
        if (call.verb == Verb::kLoadFailing) return end_load(world, thread, call);
        return !intruding && end_load(world, thread, call);
      case kAnswered:
        return finish(world, thread);
      case kShrinking:
        return !intruding && shrink(world, thread, call);
      case kClosing:
        return !intruding && close(world, thread, call.argument);
      case kInvalidating:
        return invalidate(world, thread, call);
      default:
        return false;
    }
  }

  static bool is_lock_free(const Call& call) {
    return call.verb == Verb::kHold || call.verb == Verb::kPeek || call.verb == Verb::kContains ||
           call.verb == Verb::kRelease || call.verb == Verb::kShare ||
           (is_conditional(call) && !call.yes) || is_load(call);
  }

  static bool is_conditional(const Call& call) {
    return call.verb == Verb::kCreate || call.verb == Verb::kReplace;
  }

  static bool is_load(const Call& call) {
    return call.verb == Verb::kLoad || call.verb == Verb::kLoadFailing;
  }

  bool start_lock_free(World world, int thread, const Call& call) {
    if (call.verb == Verb::kShare) {
      ++world.holders[call.value];
      return finish(world, thread);
    }
    if (call.verb == Verb::kRelease) return release(world, thread, call.value);
    const int found = world.find(stage_, call.argument);
    if (call.verb == Verb::kContains) {
      return call.yes == (found != kNoValue) && finish(world, thread);
    }
    if (call.verb == Verb::kReplace) return take_effect(world, thread, call);
    if (is_load(call) && call.yes) {
      if (found != kNoValue || world.loader[call.argument] != kNobody) return false;
      world.loader[call.argument] = narrow(thread);
      return enter(world, thread, kLoading);
    }
    if (found == kNoValue && is_load(call)) {
      world.leader[thread] = world.loader[call.argument];
      return world.leader[thread] != kNobody && !is_outdated(world, world.leader[thread]) &&
             enter(world, thread, kWaiting);
    }
    return hit(world, thread, call);
  }

  bool is_outdated(const World& world, int leader) const {
    const Call& load = *call_of(world, leader);
    return load.verb == Verb::kLoad && (world.invalidated[leader] & load.tags) != 0;
  }

  bool hit(World world, int thread, const Call& call) {
    const int found = world.find(stage_, call.argument);
    if (found != call.value) return false;
    if (found == kNoValue) return call.verb != Verb::kCreate && finish(world, thread);
    ++world.holders[found];
    if (call.verb != Verb::kPeek && stage_.exact_recency) {
      world.unlink(found);
      world.append(call.argument, found);
    }
    return finish(world, thread);
  }

  bool release(World world, int thread, int value) {
    const int place = world.place_of(value);
    if (--world.holders[value] != 0 || place == kNobody) return finish(world, thread);
    if (world.is_oversized(stage_, place)) {
      return take_out(world, value, Cause::kEvicted) && finish(world, thread);
    }
    return world.evictor == kNobody ? enforce_limits(world, thread) : finish(world, thread);
  }

  bool start(World world, int thread, const Call& call) {
    switch (call.verb) {
      case Verb::kCreate:
      case Verb::kPut:
      case Verb::kReplace:
        return take_effect(world, thread, call);
      case Verb::kErase: {
        const int found = world.find(stage_, call.argument);
        world.loader[call.argument] = kNobody;
        return call.yes == (found != kNoValue) &&
               (!call.yes || take_out(world, found, Cause::kRemoved)) && finish(world, thread);
      }
      case Verb::kTryRemove:
        if (call.yes != (world.holders[call.value] == 1)) return false;
        if (!call.yes) return finish(world, thread);
        [[fallthrough]];
      case Verb::kRemove:
        --world.holders[call.value];
        return (world.place_of(call.value) == kNobody ||
                take_out(world, call.value, Cause::kRemoved)) &&
               finish(world, thread);
      case Verb::kSetHeft:
        world.hefts[call.value] = narrow(call.heft);
        return enforce_limits(world, thread);
      case Verb::kShrink:
      case Verb::kShrinkSkipping:
        world.quota[thread] = world.count;
        world.phase[thread] = kShrinking;
        return shrink(world, thread, call);
      case Verb::kClose:
        return enter(world, thread, kClosing);
      case Verb::kInvalidate:
        world.evictor = narrow(thread);
        return enter(world, thread, kInvalidating);
      case Verb::kCount:
      case Verb::kHeft: {
        const Tally tally = world.tally(stage_, call.argument);
        return call.number == (call.verb == Verb::kCount ? tally.count : tally.heft) &&
               !shows_work_half_done(world, call.argument) && finish(world, thread);
      }
      default:
        return finish(world, thread);
    }
  }

  bool take_effect(World world, int thread, const Call& call) {
    const int found = world.find(stage_, call.argument);
    if (call.verb == Verb::kReplace) {
      if (call.yes != (found == call.expected)) return false;
      if (!call.yes) return finish(world, thread);
    }
    if (!call.yes) return call.verb == Verb::kCreate && hit(world, thread, call);
    if (found != kNoValue &&
        (call.verb == Verb::kCreate || !take_out(world, found, Cause::kReplaced))) {
      return false;
    }
    world.loader[call.argument] = kNobody;
    return insert(world, thread, call, true);
  }

  bool insert(World world, int thread, const Call& call, bool is_wanted) {
    const bool cached = is_wanted && world.closed[stage_.home_of(call.argument)] == 0;
    if (call.value == kNoValue || cached != cause_of(call.value).has_value()) return false;
    ++world.holders[call.value];
    if (!cached) return finish(world, thread);
    world.append(call.argument, call.value);
    world.hefts[call.value] = narrow(call.heft);
    const bool inherits = call.keeps_tags && call.expected != kNoValue;
    world.tags[call.value] = inherits ? world.tags[call.expected] : narrow(call.tags);
    allow_early_evictions(world, thread, call);
    return enforce_limits(world, thread);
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
    return insert(world, thread, call, !superseded && !is_outdated(world, thread));
  }

  bool invalidate(World world, int thread, const Call& call) {
    const auto is_covered = [&](int key) {
      const int home = stage_.home_of(key);
      return stage_.is_within(home, call.argument) && world.closed[home] == 0;
    };
    bool has_more = false;
    for (int place = 0; place < world.count; ++place) {
      const auto value = world.values[place];
      if ((world.tags[value] & call.tags) == 0 || !is_covered(world.keys[place])) continue;
      has_more = true;
      World after = world;
      ++after.evicted[thread];
      if (take_out(after, value, Cause::kRemoved) && from(after)) return true;
    }
    for (int other = 0; other < threads_; ++other) {
      if (world.phase[other] != kLoading || !is_covered(call_of(world, other)->argument)) continue;
      world.invalidated[other] = narrow(world.invalidated[other] | call.tags);
    }
    return !has_more && world.evicted[thread] == call.number && finish(world, thread);
  }

  bool close(World world, int thread, int scope) {
    bool all_closed = true;
    for (int cache = kFirstCache; cache < kScopes; ++cache) {
      if (!stage_.is_within(cache, scope) || world.closed[cache] != 0) continue;
      all_closed = false;
      World after = world;
      after.closed[cache] = 1;
      for (int key = 0; key < kMaxKeys; ++key) {
        if (stage_.home_of(key) == cache) after.loader[key] = kNobody;
      }
      if (from(after)) return true;
    }
    if (!all_closed) return false;
    for (int place = world.count - 1; place >= 0; --place) {
      if (world.is_under(stage_, place, scope) &&
          !take_out(world, world.values[place], Cause::kClosed)) {
        return false;
      }
    }
    return finish(world, thread);
  }

  bool enforce_limits(World world, int thread) {
    for (int scope = 0; scope < kScopes && has_stripes(); ++scope) {
      if (world.tally(stage_, scope).exceeds(stage_.bounds_of(scope))) world.was_full[scope] = 1;
    }
    if (is_settled(world) && world.spare_count[thread] == 0) return finish(world, thread);
    if (!has_stripes()) world.evictor = narrow(thread);
    return enter(world, thread, kEvicting);
  }

  // Inner limits go first.
  bool evict_for_limit(const World& world) {
    for (int scope = kScopes - 1; scope >= 0; --scope) {
      if (!must_evict(world, scope, scope)) continue;
      if (evict_one(world, scope)) return true;
      if (!has_stripes()) break;
    }
    return false;
  }

  bool evict_one(const World& world, int scope) {
    for (int place = 0; place < world.count; ++place) {
      if (world.is_held(place) || !world.is_under(stage_, place, scope)) continue;
      World after = world;
      if (take_out(after, world.values[place], Cause::kEvicted) && from(after)) return true;
      if (stage_.exact_recency) break;
    }
    return false;
  }

  void allow_early_evictions(World& world, int thread, const Call& call) const {
    if (!has_stripes()) return;
    world.spare_count[thread] = 1;
    world.spare_heft[thread] = narrow(call.heft);
  }

  bool evict_early(const World& world, int thread) {
    const int home = stage_.home_of(call_of(world, thread)->argument);
    bool weighs = false;
    for (int scope = 0; scope < kScopes; ++scope) {
      weighs |= stage_.is_within(home, scope) && stage_.bounds_of(scope).heft != Bounds::kNone;
    }
    if (world.spare_count[thread] == 0 && (!weighs || world.spare_heft[thread] <= 0)) return false;
    for (int place = 0; place < world.count; ++place) {
      if (world.is_held(place) || !shares_a_full_limit(world, place, home)) continue;
      World after = world;
      after.spare_count[thread] = 0;
      after.spare_heft[thread] =
          narrow(after.spare_heft[thread] - world.hefts[world.values[place]]);
      if (take_out(after, world.values[place], Cause::kEvicted) && from(after)) return true;
    }
    return false;
  }

  bool shares_a_full_limit(const World& world, int place, int cache) const {
    for (int scope = 0; scope < kScopes; ++scope) {
      if (world.was_full[scope] != 0 && stage_.is_within(cache, scope) &&
          world.is_under(stage_, place, scope)) {
        return true;
      }
    }
    return false;
  }

  bool shrink(World world, int thread, const Call& call) {
    const bool right_number = world.evicted[thread] == call.number;
    if (world.count <= call.argument || world.evicted[thread] == world.quota[thread]) {
      return right_number && !call.yes && finish(world, thread);
    }
    const int held = world.tally(stage_, kThePool).held;
    const bool blocked = call.verb != Verb::kShrink ? held == world.count
                         : stage_.exact_recency     ? world.is_held(0)
                                                    : held != 0;
    if (blocked && right_number && call.yes && finish(world, thread)) return true;
    if (blocked && world.evicted_in_run[thread] != 0) {
      World paused = world;
      paused.evictor = kNobody;
      paused.evicted_in_run[thread] = 0;
      if ((is_settled(paused) || is_anyone_evicting(paused)) && from(paused)) return true;
    }
    if (blocked && stage_.exact_recency) return false;
    world.evictor = narrow(thread);
    ++world.evicted[thread];
    ++world.evicted_in_run[thread];
    return evict_one(world, kThePool);
  }

  const History& history_;
  const Stage& stage_;
  const int threads_;
  std::unordered_set<std::string> seen_;
};

}  // namespace

bool is_linearizable(const History& history) {
  const Stage& stage = history.stage;
  World world;
  for (int key = 0; key < stage.initial; ++key) {
    world.append(key, key);
    world.hefts[key] = 1;
    world.tags[key] = narrow(stage.tagged ? key : 0);
  }
  for (int scope = 0; scope < kScopes && stage.was_full; ++scope) {
    const Bounds bounds = stage.bounds_of(scope);
    world.was_full[scope] = std::min(bounds.count, bounds.heft) != Bounds::kNone ? 1 : 0;
  }
  return Search(history).from(world);
}

}  // namespace magazine::test
