// Reads any bytes as a sequence of API calls, and makes each on a real pool and on a simple one.
//
//   magazine::test::TwinScript(bytes).run();  // Throws std::runtime_error where they disagree.

#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "model/twins.h"
#include "support/hook_settings.h"

namespace magazine::test {

// A base, so that it outlives the caches. The first byte of a script says how small chunks are.
struct ScriptChunks {
  TinyChunks chunks;
};

class TwinScript : ScriptChunks, Twins {
 public:
  // The bits of the first byte.
  static constexpr uint8_t kExactRecency = 1;
  static constexpr uint8_t kReservations = 2;  // In place of ages.
  static constexpr uint8_t kOneChunkSlot = 4;  // Three bits, which are zero for the usual size.

  explicit TwinScript(std::span<const uint8_t> bytes)
      : ScriptChunks{TinyChunks(bytes.empty() ? 0U : bytes.front() / kOneChunkSlot % 8U)},
        bytes_(bytes) {
    const size_t mode = pick(256);
    simple.picks_victims = (mode & kReservations) == 0;
    simple.caches.push_back({.max_count = pick_limit(40), .max_heft = pick_limit(250)});
    caches.emplace_back();
    pool.emplace(PoolOptions{
        .max_heft = simple.caches[0].max_heft,
        .max_count = simple.caches[0].max_count,
        .clock = [this] { return std::chrono::steady_clock::time_point(Ticks(simple.now)); },
        .on_leak = [this](const Audit& audit) { leaked = audit; },
        .exact_recency = (mode & kExactRecency) != 0});
  }

  void run() {
    while (!bytes_.empty()) checked([this] { step(); });
    checked([this] { reap(); });
    pool.reset();
    for (size_t cache = 1; cache < caches.size(); ++cache) checked([&] { destroy(cache); });
    for (Slot& slot : slots) checked([&] { release(slot); });
    require(simple.entries.empty(), "nothing outlives its cache and its holders");
  }

 private:
  using Ticks = std::chrono::nanoseconds;
  static constexpr size_t kMaxCaches = 24;

  size_t pick(size_t choices) {
    if (bytes_.empty()) return 0;
    return std::exchange(bytes_, bytes_.subspan(1)).front() % choices;
  }
  uint64_t pick_limit(size_t below) { return pick(3) == 0 ? kNoLimit : pick(below); }
  uint64_t pick_heft() { return pick(pick(8) == 0 ? 120 : 12); }
  Held pick_held() { return pick(2) == 0 ? Held::kStop : Held::kSkip; }
  std::optional<int64_t> pick_age() {
    if (!simple.picks_victims || pick(2) == 0) return std::nullopt;
    return static_cast<int64_t>(1 + pick(30));
  }
  static Duration duration_of(std::optional<int64_t> age) {
    return age ? Duration(Ticks(*age)) : Duration::infinite();
  }

  template <class Step>
  void checked(Step act) {
    act();
    if (stale_ != 0) reap();
    check_departures();
    check_totals();
  }

  // The simple pool drops entries the moment they expire, and the real one when it pleases. So the
  // real one is reaped after the call, which has to behave as if they were gone already.
  void reap() { require(pool->reap_stale() <= std::exchange(stale_, 0), "only the stale expire"); }

  void step() {
    if (pick(8) == 0) {
      simple.now += static_cast<int64_t>(pick(8));
      stale_ = simple.expire();
    }
    const size_t action = pick(64);
    Slot& slot = slots[pick(slots.size())];
    if (action < 12) return use_entry(slot);
    origin = pick(caches.size());
    while (!has_handle(origin)) --origin;
    if (action < 14 || caches.size() == 1) return add_cache();
    if (action < 22 || origin == 0) return use_scope(slot);
    use_key(slot);
  }

  void add_cache() {
    if (caches.size() == kMaxCaches) return;
    const SimpleCache made{.parent = origin,
                           .max_count = pick_limit(20),
                           .max_heft = pick_limit(150),
                           .reserved_heft = simple.picks_victims || pick(3) == 0 ? 0 : pick(50),
                           .max_age = pick_age(),
                           .max_idle = pick(2) == 0 ? pick_age() : std::nullopt,
                           .refresh_after = pick(2) == 0 ? pick_age() : std::nullopt,
                           .hits_restart_age = pick(2) == 0,
                           .has_callback = !simple.picks_victims || pick(4) != 0};
    const size_t number = caches.size();
    try {
      caches.emplace_back(scope(origin).cache<int>(
          absl::StrCat("c", number), {.max_heft = made.max_heft,
                                      .max_count = made.max_count,
                                      .reserved_heft = made.reserved_heft,
                                      .max_age = duration_of(made.max_age),
                                      .access_updates_timestamp = made.hits_restart_age,
                                      .max_idle = duration_of(made.max_idle),
                                      .refresh_after = duration_of(made.refresh_after)}));
    } catch (const std::invalid_argument&) {
      simple.caches.push_back(made);
      const auto overbooked = [this](size_t level) {
        const SimpleCache& cache = simple.caches[level];
        return std::max(cache.reserved_heft, simple.reserved_below(level)) > cache.max_heft;
      };
      require(std::ranges::any_of(simple.levels(number), overbooked), "what fits is not refused");
      return simple.caches.pop_back();
    }
    simple.caches.push_back(made);
    if (simple.caches[origin].closed) simple.close_one(number);
    if (!made.has_callback) return;
    caches.back()->on_remove([this](const Key& /*key*/, int& value, Cause cause) {
      departures.emplace_back(value, cause);
    });
  }

  void use_key(Slot& slot) {
    Cache<int>& cache = *caches[origin];
    const int key = static_cast<int>(pick(12));
    const int value = ++last_value_;
    const uint64_t heft = pick_heft();
    SimpleEntry* found = simple.find(origin, key);
    const auto looked_up = [&](Entry<int> entry, std::optional<uint64_t> heft_if_made) {
      ++(found != nullptr ? hits : misses);
      require(entry.created() == (found == nullptr && heft_if_made), "created() tells who made it");
      if (found != nullptr) simple.use(*found);
      if (found != nullptr || !heft_if_made) return keep(slot, std::move(entry), held(found));
      keep(slot, std::move(entry), &simple.insert(origin, key, value, *heft_if_made));
    };
    switch (pick(15)) {
      case 0:
        return require(cache.contains(key) == (found != nullptr), "contains() is exact");
      case 1:
        return keep(slot, cache.peek(key), held(found));
      case 2:
        require(cache.erase(key) == (found != nullptr), "erase() says whether there was one");
        if (found != nullptr) simple.remove(*found, Cause::kRemoved);
        return;
      case 3:
      case 4:
        return keep(slot, cache.put(key, value, heft), &simple.insert(origin, key, value, heft));
      case 5:
        return looked_up(cache.emplace(key, value), 0);
      case 6:
      case 9:
        return load(slot, key, found);
      case 10:
        return write_item(slot, key, found);
      case 7:
      case 8:
        return looked_up(cache.hold(key), std::nullopt);
      default:
        return looked_up(cache.hold(key, value, heft), heft);
    }
  }

  struct Made {
    Item<int> item;
    std::optional<int64_t> age;
  };

  Made pick_item() {
    Made made{{++last_value_, pick_heft()}, pick_age()};
    if (made.age) made.item.max_age = Ticks(--*made.age);  // It may be zero.
    return made;
  }

  SimpleEntry* insert(int key, const Made& made) {
    return &simple.insert(origin, key, made.item.value, made.item.heft.value_or(0), made.age);
  }

  void write_item(Slot& slot, int key, const SimpleEntry* found) {
    const Made made = pick_item();
    const auto from_old = [&](const int* old) {
      require(old != nullptr ? found != nullptr && *old == found->value : found == nullptr,
              "update() is given what is cached");
      return made.item;
    };
    Cache<int>& cache = *caches[origin];
    Entry<int> entry = pick(2) == 0 ? cache.put(key, made.item) : cache.update(key, from_old);
    keep(slot, std::move(entry), insert(key, made));
  }

  void replace(const Entry<int>& real, const SimpleEntry& entry) {
    const Made made = pick_item();
    Entry<int> fresh = caches[origin]->replace(real, made.item);
    keep(slots[pick(slots.size())], std::move(fresh),
         entry.cached ? insert(entry.key, made) : nullptr);
  }

  void load(Slot& slot, int key, SimpleEntry* found) {
    Cache<int>& cache = *caches[origin];
    const Made made = pick_item();
    bool ran = false;
    const auto loader = [&] {
      ran = true;
      return made.item;
    };
    const size_t way = pick(3);
    absl::StatusOr<Entry<int>> loaded;
    if (way == 0) {
      loaded = cache.load(key, loader);
    } else if (way == 1) {
      const auto batch = [&](std::span<const Key> /*keys*/) { return std::array{loader()}; };
      loaded = std::move(cache.load_many(std::array{Key(key), Key(key)}, batch).front());
    } else {
      cache.load_async(
          key, [&](Promise<int> promise) { promise.set_value(loader()); },
          [&](absl::StatusOr<Entry<int>> outcome) { loaded = std::move(outcome); });
    }

    (found != nullptr ? hits : misses) += way == 1 ? 2U : 1U;  // The batch has the key twice.
    require(ran == (found == nullptr || simple.is_due(*found)), "it loads what is missing or due");
    if (found != nullptr) simple.use(*found);
    const bool gets_present = found != nullptr && (!ran || way == 2);
    require(loaded.value().created() == !gets_present, "created() tells who made it");
    SimpleEntry* expected = gets_present ? held(found) : insert(key, made);
    if (ran && gets_present) simple.release(*insert(key, made));
    keep(slot, *std::move(loaded), expected);
  }

  static SimpleEntry* held(SimpleEntry* entry) {
    if (entry != nullptr) ++entry->holders;
    return entry;
  }

  // Most references are let go at once, as in a real program.
  template <class AnyOrTyped>
  void keep(Slot& slot, AnyOrTyped entry, SimpleEntry* expected) {
    require(static_cast<bool>(entry) == (expected != nullptr), "an entry is found if it is there");
    Slot taken{std::move(entry), expected};
    check_slot(taken);
    if (pick(4) == 0) std::swap(slot, taken);
    release(taken);
  }

  void check_slot(const Slot& slot) const {
    if (slot.simple == nullptr) return;
    const auto* typed = std::get_if<Entry<int>>(&slot.real);
    const int value = typed != nullptr ? **typed : std::get<AnyEntry>(slot.real).value<int>();
    require(value == slot.simple->value, "an entry keeps its value");
    const auto check = [&](const auto& entry) {
      require(entry.key() == Key(slot.simple->key), "an entry keeps its key");
      require(entry.heft() == slot.simple->heft, "an entry keeps its heft");
      const std::optional<int64_t> left = simple.time_left(*slot.simple);
      require(
          !slot.simple->cached || (left ? entry.expires_in() == Ticks(*left) : !entry.expires_in()),
          "expires_in() is exact");
    };
    std::visit(check, slot.real);
  }

  // What came before is checked first, while the holders are still as that call saw them.
  void release(Slot& slot) {
    if (slot.simple == nullptr) return;
    checked([] {});
    origin = slot.simple->cache;
    std::visit([](auto& entry) { entry.release(); }, slot.real);
    simple.release(*std::exchange(slot.simple, nullptr));
  }

  void use_entry(Slot& slot) {
    if (slot.simple == nullptr) return;
    check_slot(slot);
    SimpleEntry& entry = *slot.simple;
    origin = entry.cache;
    const auto real = [&slot](auto call) { return std::visit(call, slot.real); };
    const size_t action = pick(9);
    const auto* typed = std::get_if<Entry<int>>(&slot.real);
    if (action == 8 && typed != nullptr && has_handle(origin)) {
      replace(*typed, entry);
    } else if (action < 2) {
      const uint64_t heft = pick_heft();
      real([heft](auto& reference) { reference.set_heft(heft); });
      simple.set_heft(entry, heft);
    } else if (action == 2) {
      Slot& other = slots[pick(slots.size())];
      real([&](auto& reference) { keep(other, reference.share(), held(&entry)); });
    } else if (action == 3 && simple.picks_victims) {
      entry.max_age = static_cast<int64_t>(1 + pick(30));
      entry.born = simple.now;
      real([&](auto& reference) { reference.set_max_age(Ticks(*entry.max_age)); });
    } else if (action == 4 || action == 5) {
      reap();
      if (action == 5 || entry.holders > 1) {
        const bool removed = real([](auto& reference) { return reference.try_remove(); });
        require(removed == (entry.holders == 1), "try_remove() needs the only reference");
        if (action == 5 && !removed) return;
      }
      real([](auto& reference) { reference.remove(); });
      simple.remove(entry, Cause::kRemoved);
      simple.release(*std::exchange(slot.simple, nullptr));
    } else {
      release(slot);
    }
  }

  void use_scope(Slot& slot) {
    Scope& real = scope(origin);
    SimpleCache& cache = simple.caches[origin];
    const SimplePool::Entries entries = simple.cached_in(origin);
    const auto is_within = [this](size_t other) { return simple.is_within(origin, other); };
    switch (pick(14)) {
      case 0:
        return evict_down_to(&Scope::shrink, &Evicted::count, pick(entries.size() + 2));
      case 1:
        return evict_down_to(&Scope::purge, &Evicted::heft, pick(200));
      case 2:
        return evict_while();
      case 3:
        if (!entries.empty() && entries[0]->holders == 0) {
          return keep(slot, real.least(), held(entries[0]));
        }
        return keep(slot, real.least(), nullptr);
      case 4:
        return walk_evictable(entries);
      case 5:
        real.set_max_count(cache.max_count = pick_limit(40));
        return simple.apply_new_limit(origin);
      case 6:
        real.set_max_heft(cache.max_heft = pick_limit(250));
        return simple.apply_new_limit(origin);
      case 7:
        return erase_some(entries);
      case 8:
        reap();
        check_audit(real.audit(), is_within);
        return check_stats(origin);
      case 9:
        return set_max_age();
      case 10:
        if (origin == 0 || pick(4) != 0) return;
        if (pick(2) == 0) return destroy(origin);
        reap();
        for (size_t other = origin; other < caches.size(); ++other) {
          if (is_within(other)) simple.close_one(other);
        }
        return check_audit(real.close(), is_within);
      default:
        return check_order(entries);
    }
  }

  // Not at every step, since it applies the buffered hits that other calls must apply themselves.
  void check_order(const SimplePool::Entries& entries) {
    size_t seen = 0;
    scope(origin).every([&](const EntryView& view) {
      require(seen < entries.size() && view.value<int>() == entries[seen]->value, "LRU order");
      ++seen;
    });
    require(seen == entries.size(), "every() visits each entry");
  }

  // An explicit eviction also counts the expired entries that it removed.
  void check_evicted(const Evicted& real, const Evicted& expected) const {
    require(real.count >= expected.count && real.count <= expected.count + stale_, "its count");
    require(stale_ != 0 || real.heft == expected.heft, "its heft");
    require(real.blocked == expected.blocked, "whether it was blocked");
  }

  void evict_down_to(Evicted (Scope::*call)(uint64_t, Held), uint64_t Evicted::* measure,
                     uint64_t target) {
    const Held mode = pick_held();
    const auto is_above = [&](const auto&... /*entry*/) {
      return SimplePool::total_of(simple.cached_in(origin)).*measure > target;
    };
    Evicted expected = simple.evict(origin, mode, is_above);
    expected.blocked = is_above();
    check_evicted((scope(origin).*call)(target, mode), expected);
  }

  void evict_while() {
    const Held mode = pick_held();
    const int spared = static_cast<int>(pick(3));
    const auto real = [&](const EntryView& view) { return view.value<int>() % 3 != spared; };
    const auto wants = [&](const SimpleEntry& entry) {
      return entry.holders > 0 || entry.value % 3 != spared;
    };
    check_evicted(scope(origin).evict_while(real, mode), simple.evict(origin, mode, wants));
  }

  void walk_evictable(SimplePool::Entries entries) {
    const Held mode = pick_held();
    const auto is_held = [](const SimpleEntry* entry) { return entry->holders > 0; };
    if (mode == Held::kStop) entries.erase(std::ranges::find_if(entries, is_held), entries.end());
    std::erase_if(entries, is_held);
    size_t seen = 0;
    for (auto&& entry : scope(origin).evictable(mode)) {
      require(seen < entries.size() && entry.value<int>() == entries[seen]->value, "LRU order");
      SimpleEntry& expected = *entries[seen++];
      const size_t action = pick(8);
      if (action == 0) return;
      if (action == 1) entry.release();
      if (action < 6) continue;
      entry.remove();
      simple.remove(expected, Cause::kRemoved);
    }
    require(seen == entries.size(), "evictable() yields each unheld entry");
  }

  void erase_some(const SimplePool::Entries& entries) {
    const int divisor = static_cast<int>(1 + pick(6));
    const auto matches = [&](const EntryView& view) { return view.value<int>() % divisor == 0; };
    if (divisor == 1) reap();
    uint64_t erased = divisor == 1 ? scope(origin).clear() : scope(origin).erase_if(matches);
    for (SimpleEntry* entry : entries) {
      if (entry->value % divisor != 0) continue;
      simple.remove(*entry, Cause::kRemoved);
      --erased;
    }
    require(erased == 0, "clear() and erase_if() say how many");
  }

  void set_max_age() {
    if (origin == 0) return;
    const std::optional<int64_t> max_age = simple.caches[origin].max_age = pick_age();
    caches[origin]->set_max_age(duration_of(max_age));
    for (SimpleEntry& entry : simple.entries) {
      if (entry.cache == origin && max_age && !entry.born) entry.born = simple.now;
    }
    stale_ += simple.expire();
  }

  void destroy(size_t cache) {
    if (!has_handle(cache)) return;
    if (stale_ != 0) reap();
    origin = cache;
    caches[cache].reset();
    simple.close_one(cache);
    check_audit(std::exchange(leaked, {}), [cache](size_t other) { return other == cache; });
  }

  std::span<const uint8_t> bytes_;
  int last_value_ = 0;
  uint64_t stale_ = 0;  // At most this many have expired and are still in the real pool.
};

}  // namespace magazine::test
