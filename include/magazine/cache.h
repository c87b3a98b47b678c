// Values of one type, under keys that are JSON values.
//
//   magazine::Cache<User> users({.max_count = 1000});
//   auto user = users.hold(magazine::Key::of("tenant", 42), User{});  // Get or create.
//   auto loaded = users.load(7, [] { return read_user(7); });         // Once for all callers.
//
// A `key` is a Key, a nlohmann::json or ordered_json, a string, a number or an enum; an invalid one
// throws std::invalid_argument. A call that throws changes nothing. Every method may be called from
// any thread. Loaders, weighers, callbacks, constructors and destructors run with no lock held, and
// may call into the pool.

#pragma once

#include "magazine/internal/abi.h"

#include <concepts>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <ranges>
#include <source_location>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/duration.h"
#include "magazine/entry.h"
#include "magazine/internal/construct.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/loading.h"
#include "magazine/internal/many_keys.h"
#include "magazine/internal/typed_loads.h"
#include "magazine/item.h"
#include "magazine/key.h"
#include "magazine/options.h"
#include "magazine/promise.h"
#include "magazine/scope.h"

namespace magazine {

// Destroying a cache drops its own entries, and reports those still held to PoolOptions::on_leak.
// Its sub-caches keep working.
template <class V>
class Cache : public Scope {
  using KeyArg = internal::KeyArg;

 public:
  // A cache with a private pool. Scope::cache() makes one that shares a pool.
  Cache() : Cache(CacheOptions{}) {}
  explicit Cache(internal::EmptyBraces /*options*/) : Cache() {}
  explicit Cache(const CacheOptions& options)
      : Cache(internal::make_root({}, options, internal::ValueType::of<V>())) {}

  // Scope::cache(), with this cache's value type unless another is given.
  template <class U = V>
  [[nodiscard]] Cache<U> cache(std::string_view name = {}, const CacheOptions& options = {}) {
    return Scope::cache<U>(name, options);
  }

  // The entry, now the most recently used, or an empty one.
  [[gnu::always_inline]] Entry<V> hold(const KeyArg& key) {
    return entry_for(find(key, key.hash()), key);
  }

  // hold() for each of `keys` in order, but faster, since it asks for the memory of later keys
  // early, unless they are json. It calls `f(index, entry)`, with an empty entry for a miss. `f`
  // may keep the entry. An invalid key throws in its turn.
  template <std::ranges::random_access_range Keys, std::invocable<size_t, Entry<V>> F>
  void hold_many(Keys&& keys, F&& f, std::source_location site = std::source_location::current()) {
    internal::for_each_key_prefetched(core(), keys, site, [&](size_t index, const KeyArg& key) {
      std::invoke(f, index, hold(key));
    });
  }

  // Gets or creates the entry; racing callers all get the one winner. `initial` and `heft` are
  // used only on a miss. The default heft is the weigher's answer, else in a byte pool
  // owned_bytes(value), else 0. In a byte pool, a value that has none of them is a
  // std::logic_error.
  template <internal::InitialValueFor<V> U = internal::Braced<V>>
  [[gnu::always_inline]] Entry<V> hold(const KeyArg& key, U&& initial,
                                       std::optional<uint64_t> heft = std::nullopt) {
    return find_or_insert(key, heft, std::forward<U>(initial));
  }

  // The same, constructing the value in place.
  template <class... Args>
  [[gnu::always_inline]] Entry<V> emplace(const KeyArg& key, Args&&... args) {
    return find_or_insert(key, std::nullopt, std::forward<Args>(args)...);
  }

  // Inserts or replaces. Holders of the old value keep it.
  template <internal::PlainValueFor<V> U = internal::Braced<V>>
  Entry<V> put(const KeyArg& key, U&& value, std::optional<uint64_t> heft = std::nullopt) {
    return insert(key, key.hash(), heft, internal::IfPresent::kReplace, std::forward<U>(value));
  }

  // The same, for an Item<V>.
  template <internal::ItemFor<V> I>
  Entry<V> put(const KeyArg& key, I&& item) {
    return Entry<V>(internal::put(core(), key, [&](void* place, internal::Terms& terms) {
      internal::construct_given<V>(place, terms, std::forward<I>(item));
    }));
  }

  // Puts a V or an Item<V> in place of exactly this entry. Returns an empty entry, and changes
  // nothing, if it is no longer the cached one. Another cache's entry is std::invalid_argument.
  template <internal::ValueFor<V> U = internal::Braced<V>>
  Entry<V> replace(const Entry<V>& entry, U&& value,
                   std::source_location site = std::source_location::current()) {
    const auto construct = [&](void* place, internal::Terms& terms) {
      internal::construct_given<V>(place, terms, std::forward<U>(value));
    };
    return Entry<V>(internal::replace(core(), entry.node(), construct, site));
  }

  // Atomically puts what `f` returns, a V or an Item<V>. It is given the key's value, or null, and
  // is called again whenever another write of the key has come first. Unless it returns an Item, an
  // entry keeps its tags, and its deadline and refresh_after if those are its own.
  template <std::invocable<const V*> F>
  Entry<V> update(const KeyArg& key, F&& f) {
    const auto construct = [&](const void* old, void* place, internal::Terms& terms) {
      internal::construct_from_old<V>(place, terms, f, static_cast<const V*>(old));
    };
    return Entry<V>(internal::update(core(), key, construct));
  }

  // Gets the entry, or runs `loader` once for all concurrent callers. It returns a V or an Item<V>,
  // or a StatusOr of either. A failure reaches them all and caches nothing; an exception passes
  // through the loader's own caller, and is an Unknown status to the rest. Waiting longer than
  // `timeout` for another caller's load gives DeadlineExceeded, and a cycle of loads
  // FailedPrecondition. If the key is written or erased during the load, or clear(), close() or any
  // erase_if() covers the cache, the callers get the value uncached. So they do if one of its tags
  // is invalidated meanwhile, except that those who came after that load again.
  template <std::invocable Loader>
  absl::StatusOr<Entry<V>> load(const KeyArg& key, Loader&& loader,
                                Duration timeout = kDefaultLoadTimeout) {
    const uint64_t hash = key.hash();
    Entry<V> present = entry_for(find(key, hash), key);
    if (present && !has_refreshes_) return present;
    const auto construct = [&](void* place, internal::Terms& terms) {
      return internal::construct_from_loader<V>(place, terms, std::forward<Loader>(loader));
    };
    if (!present) {
      return internal::entry_or_failure<V>(
          internal::load(core(), KeyArg(key, key.site(), hash), construct, timeout));
    }
    auto fresh = internal::refresh_if_due(core(), present.node(), key, construct);
    if (fresh.ok() && fresh->node == nullptr) return present;
    return internal::entry_or_failure<V>(std::move(fresh));
  }

  // load() for each key, with at most one call of `loader`. That gets the keys which are missing or
  // due for a refresh, and which nobody else is loading, each once. It returns a vector of what
  // load()'s loader would, in the same order, or a StatusOr of that. If it throws, or the vector
  // has the wrong length, those keys fail with the cause. `timeout` is for all the others together.
  // Only if some of those must be loaded again, because of invalidate(), is there a second call.
  template <std::invocable<std::span<const Key>> Loader>
  std::vector<absl::StatusOr<Entry<V>>> load_many(
      std::span<const Key> keys, Loader&& loader, Duration timeout = kDefaultLoadTimeout,
      std::source_location site = std::source_location::current()) {
    std::vector<absl::StatusOr<Entry<V>>> entries(keys.size());
    internal::BatchOf<V, Loader> batch(loader, entries);
    internal::load_many(core(), keys, batch, timeout, site);
    return entries;
  }

  // load() without waiting. If the key needs a load that nobody has begun, it calls `start`, and
  // the promise ends that load. What `start` throws fails it too.
  //
  // `done` runs exactly once, unless this call throws: before it returns on a hit, even one that
  // starts a refresh, and otherwise on the thread that ends the load. Beyond 16 nested callbacks it
  // runs just after the innermost returns. What it throws goes to PoolOptions::on_callback_error.
  //
  // If values of the cache have tags, `start` must like `done` refer to nothing that ends with this
  // call: a caller that has to load again runs a copy of it, on the thread that ended the first
  // load. The same holds with a Disk, whose thread runs the copy if a read finds nothing to use.
  template <std::invocable<Promise<V>> Start, std::invocable<absl::StatusOr<Entry<V>>> Done>
  void load_async(const KeyArg& key, Start&& start, Done&& done) {
    internal::StartOf<V, Start&&> start_typed(std::in_place, std::forward<Start>(start));
    using Typed = internal::DoneOf<V, std::decay_t<Done>>;
    internal::load_async(core(), key, start_typed,
                         std::make_unique<Typed>(std::forward<Done>(done)));
  }

  // These touch neither order nor age.
  Entry<V> peek(const KeyArg& key) const { return Entry<V>(internal::peek(core(), key)); }
  bool contains(const KeyArg& key) const { return internal::contains(core(), key); }

  // Removes the entry, held or not, and returns whether there was one.
  bool erase(const KeyArg& key) { return internal::erase(core(), key); }

  // `weigher` gives the heft of each later value that comes without one.
  void weigh_with(std::function<uint64_t(const V&)> weigher) {
    internal::set_weigher(core(), internal::untyped(std::move(weigher)));
  }

  // `callback` runs exactly once for each value that was cached, after its last release and
  // before its destructor, on the thread that removed or last released it. That can be after the
  // cache is destroyed. What it throws goes to PoolOptions::on_callback_error.
  void on_remove(std::function<void(const Key&, V&, Cause)> callback) {
    internal::set_on_remove(core(), internal::untyped(std::move(callback)),
                            internal::Notify::kCachedValues);
  }

  // Applies at once to the entries that have no max_age of their own. Those inserted while the
  // cache had none count their age from now, since the clock was not read for them. The others keep
  // their ages, which access_updates_timestamp restarts even while max_age is infinite.
  void set_max_age(Duration max_age) { internal::set_max_age(core(), max_age); }

 private:
  friend class Scope;
  friend struct internal::Access;
  explicit Cache(internal::CacheHandle handle) noexcept
      : Scope(std::move(handle)), has_refreshes_(internal::has_refreshes(core())) {}

  // Inlined, a request keeps its key and its entry in registers.
  [[gnu::always_inline]] internal::Pin find(const KeyArg& key, uint64_t hash) {
    return internal::find(core(), internal::PackedKey(key.view()), hash, key.site());
  }

  [[gnu::always_inline]] static Entry<V> entry_for(internal::Pin pin, const KeyArg& key,
                                                   bool created = false) {
    if (pin.node == nullptr) return {};
    void* value = internal::value_address(pin.node, key.view().bytes.size(), alignof(V));
    return Entry<V>(internal::Ref{pin.node, pin.hold, value, created});
  }

  template <class... Args>
  [[gnu::always_inline]] Entry<V> find_or_insert(const KeyArg& key,
                                                 const std::optional<uint64_t>& heft,
                                                 Args&&... args) {
    const uint64_t hash = key.hash();
    if (const internal::Pin pin = find(key, hash); pin.node != nullptr) [[likely]] {
      return entry_for(pin, key);
    }
    return insert(key, hash, heft, internal::IfPresent::kKeep, std::forward<Args>(args)...);
  }

  template <class... Args>
  [[gnu::always_inline]] Entry<V> insert(const KeyArg& key, uint64_t hash,
                                         const std::optional<uint64_t>& heft,
                                         internal::IfPresent if_present, Args&&... args) {
    if constexpr (internal::kIsBytes<V>) {
      const auto construct = [&](void* place, internal::Terms& terms) {
        if constexpr (sizeof...(Args) == 1) {
          internal::construct_given<V>(place, terms, std::forward<Args>(args)...);
        } else {
          internal::construct<V>(place, std::forward<Args>(args)...);
        }
        if (heft) terms.heft = heft;
      };
      return Entry<V>(internal::put(core(), KeyArg(key, key.site(), hash), construct, if_present));
    } else {
      const auto construct = [&](void* place) {
        internal::construct<V>(place, std::forward<Args>(args)...);
      };
      internal::Insertion insertion{construct, heft, if_present};
      const internal::Pin pin =
          internal::insert(core(), internal::PackedKey(key.view()), hash, key.site(), insertion);
      return entry_for(pin, key, insertion.created);
    }
  }

  bool has_refreshes_;
};

}  // namespace magazine
