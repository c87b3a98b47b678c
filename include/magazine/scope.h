// What a Pool and a Cache have in common. Each call covers the cache and all its descendants, and
// nothing above or beside it.
//
//   void make_room(magazine::Scope& scope) { scope.purge(scope.heft() / 2); }
//
// Every method may be called from any thread. Predicates and other callbacks run with no lock
// held, and may call into the pool.

#pragma once

#include "magazine/internal/abi.h"

#include <cstdint>
#include <functional>
#include <optional>
#include <source_location>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "magazine/audit.h"
#include "magazine/charge.h"
#include "magazine/duration.h"
#include "magazine/entry.h"
#include "magazine/evictable.h"
#include "magazine/internal/engine.h"
#include "magazine/options.h"
#include "magazine/stats.h"

namespace magazine {

template <class V>
class Cache;

class Scope {
 public:
  // Makes a sub-cache; one without a name is called "#1", "#2" and so on. Throws
  // std::invalid_argument if an open sibling has the name, reservations would exceed a limit, the
  // tree would be over 1,024 levels deep, or an option is invalid.
  template <class U>
  [[nodiscard]] Cache<U> cache(std::string_view name = {}, const CacheOptions& options = {}) {
    return Cache<U>(internal::make_child(core(), name, options, internal::ValueType::of<U>()));
  }

  // Exact, so these and stats() may wait for another thread's write, even a descheduled one's.
  uint64_t count() const;
  uint64_t heft() const;

  // A new limit is enforced before the call returns. Entries that cannot fit under it go first, or
  // at their last release. A held entry that fits again counts again.
  uint64_t max_count() const;
  uint64_t max_heft() const;
  void set_max_count(uint64_t max_count);
  void set_max_heft(uint64_t max_heft);

  // Replaces CacheOptions::reserved_heft, and throws std::invalid_argument where that would. It
  // evicts what only the old reservation kept. A closed cache reserves nothing.
  void set_reserved_heft(uint64_t reserved_heft);

  // Counts memory that is no entry in heft(), and against every limit from here up. It evicts to
  // make room, and is made even if there is none.
  [[nodiscard]] Charge charge(uint64_t heft,
                              std::source_location site = std::source_location::current());

  // The same, or ResourceExhausted, having evicted nothing, if it cannot fit beside what is held,
  // charged or reserved, or if an earlier charge is waiting for room under one of its limits.
  absl::StatusOr<Charge> try_charge(uint64_t heft,
                                    std::source_location site = std::source_location::current());

  // try_charge() that waits for room, first come first served. It gives DeadlineExceeded after
  // `timeout`, ResourceExhausted as soon as `heft` is over a max_heft() here or above, and
  // FailedPrecondition if this scope is closed or destroyed. Audits list it while it waits.
  absl::StatusOr<Charge> wait_for_charge(
      uint64_t heft, Duration timeout, std::source_location site = std::source_location::current());

  // Evict expired entries, then the least recently used, until at or below the target, ignoring
  // reservations. They evict no more entries than there were at the start, so they always end.
  Evicted shrink(uint64_t count, Held held = Held::kStop);
  Evicted purge(uint64_t heft, Held held = Held::kStop);

  // The same, for as long as `predicate` is true of the next entry.
  template <class F>
  Evicted evict_while(F&& predicate, Held held = Held::kStop) {
    return evict_while_true(std::ref(predicate), held);
  }

  // The next entry to evict, if it is held: what a blocked shrink() stopped at, and who holds it.
  std::optional<Leak> blocker() const;

  // Holds the next entry to evict without touching it. Empty if there is none or it is held.
  AnyEntry least(std::source_location site = std::source_location::current());

  // A lazy range of the entries in order of eviction.
  [[nodiscard]] Evictable evictable(Held held = Held::kStop,
                                    std::source_location site = std::source_location::current());

  // Calls `f(view)` for each entry, held ones too, oldest first, until it returns false; returns
  // whether it never did. The order of use is untouched. Keys that arrive during the call, or
  // leave before their turn, are not visited. A key of this cache that is rewritten before its turn
  // is visited once, with its new value; one of a sub-cache is left out.
  template <class F>
  bool every(F&& f) const {
    const auto visit = [&](const internal::Ref& ref) {
      const EntryView view(ref);
      if constexpr (std::is_void_v<std::invoke_result_t<F&, const EntryView&>>) {
        f(view);
        return true;
      } else {
        return static_cast<bool>(f(view));
      }
    };
    return internal::for_each(core(), internal::Direction::kOldestFirst, visit);
  }

  // Folds `f(accumulator, view)` over the entries that every() would visit.
  template <class F, class T>
  T reduce(F&& f, T initial) const {
    every([&](const EntryView& view) {
      using Accumulator = std::conditional_t<std::is_invocable_v<F&, T, const EntryView&>, T&&, T&>;
      T next = f(static_cast<Accumulator>(initial), view);  // It may refer to `initial`.
      initial = std::move(next);
    });
    return initial;
  }

  // Removes the entries that have this tag, held or not, and returns how many. `tag` is any key
  // argument. Once it returns, no later call gets a value with the tag whose load began before
  // then. Other loads are untouched. See Item::tags.
  uint64_t invalidate(const internal::KeyArg& tag);

  // These remove entries, held or not, and return how many. No load that overlaps erase_if() or
  // clear() caches its value, even one that begins meanwhile or that the predicate would spare.
  // erase_if() also looks at every entry, so for a known group of them use invalidate().
  template <class F>
  uint64_t erase_if(F&& predicate) {
    return erase_if_true(std::ref(predicate));
  }
  uint64_t clear();
  uint64_t reap_stale();

  Stats stats() const;

  // Every outstanding reference and waiting charge, with its line. Safe while the pool is busy.
  Audit audit() const;

  // Empties the cache for good, waits up to `timeout` for every value to be released and destroyed,
  // and lists those that remain. With no timeout it waits for no holder, but up to a second for
  // other threads' callbacks, destructors and openers. A closed cache misses every lookup, and
  // hands inserted values back uncached.
  Audit close(Duration timeout = std::chrono::seconds(0));
  bool closed() const;

  Scope(const Scope&) = delete;
  Scope& operator=(const Scope&) = delete;

 protected:
  explicit Scope(internal::CacheHandle handle) noexcept : handle_(std::move(handle)) {}
  Scope(Scope&&) noexcept = default;
  Scope& operator=(Scope&&) noexcept = default;
  ~Scope() = default;

  internal::CacheCore& core() const {
    if (handle_ == nullptr) internal::throw_misuse("the pool or cache was moved from");
    return *handle_;
  }

 private:
  friend struct internal::Access;

  // A FunctionRef alone would refuse a mutable lambda.
  Evicted evict_while_true(absl::FunctionRef<bool(const EntryView&)> predicate, Held held);
  uint64_t erase_if_true(absl::FunctionRef<bool(const EntryView&)> predicate);

  internal::CacheHandle handle_;
};

struct internal::Access {
  static CacheCore& core(const Scope& scope) { return scope.core(); }

  template <class V>
  static Cache<V> cache_of(CacheHandle handle) {
    return Cache<V>(std::move(handle));
  }
};

}  // namespace magazine
