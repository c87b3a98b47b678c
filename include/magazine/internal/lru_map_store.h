// The part of an LruMap that does not depend on its key type: a Cache<V> whose references all end
// within the call that took them.

#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/cache.h"
#include "magazine/internal/construct.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/lru_map_hooks.h"

namespace magazine::internal {

template <class V>
class MapStore {
 public:
  using Hooks = MapHooks<V>;

  // With a private pool if `parent` is null.
  MapStore(Scope* parent, std::string_view name, uint64_t max_size)
      : max_size_(max_size), cache_(make_cache(parent, name, {.max_heft = max_size})) {
    cache_.weigh_with([hooks = hooks_](const V& value) { return hooks->size_of(value); });
  }

  Cache<V>& cache() { return cache_; }
  Hooks& hooks() { return *hooks_; }

  uint64_t current_size() const { return total_size(core()); }

  std::optional<uint64_t> size_of(const KeyArg& key) const {
    const Ref ref = peek(core(), key);
    const AnyEntry held(ref);
    return held ? std::optional(internal::size_of(*ref.node)) : std::nullopt;
  }

  uint64_t max_size() const { return max_size_; }
  Duration max_age() const { return max_age_; }
  bool access_updates_timestamp() const { return access_updates_timestamp_; }

  void set_max_size(uint64_t max_size) {
    reap();
    assign(max_size_, max_size, [this](uint64_t size) { internal::set_max_size(core(), size); });
  }

  void set_max_age(Duration max_age) {
    assign(max_age_, max_age, [this](Duration age) { cache_.set_max_age(age); });
  }

  void set_access_updates_timestamp(bool updates) {
    assign(access_updates_timestamp_, updates,
           [this](bool on) { internal::set_access_updates_timestamp(core(), on); });
  }

  void listen(Replaceable<typename Hooks::Callback>& slot, typename Hooks::Callback callback) {
    if (!listening_) {
      cache_.on_remove([hooks = hooks_](const Key& key, V& value, Cause cause) {
        hooks->removed(key, value, cause);
      });
      listening_ = true;
    }
    slot.set(std::move(callback));
  }

  // The test spares a map without ages the pool's locks.
  uint64_t reap() { return may_expire(core()) ? cache_.reap_stale() : 0; }

  // For calls on one key, which must not take as long as the map is large.
  void reap_some() { internal::reap_some(core()); }

  // Shows `on_victim` the first entry evicted, and then `on_replaced` the key's old one.
  template <class OnVictim, class OnReplaced>
  void write(const KeyArg& key, V&& value, OnVictim on_victim, OnReplaced on_replaced) {
    const uint64_t size = hooks_->size_of(value);
    if (const uint64_t limit = max_size(); size > limit) {
      throw std::length_error(too_large(size, limit));
    }
    reap_some();
    const auto construct = [&](void* place) { ::new (place) V(std::move(value)); };
    displace(core(), key, construct, size, typed(on_victim), typed(on_replaced));
  }

  template <class Loader>
  absl::StatusOr<V> load(const KeyArg& key, Loader&& loader, Duration timeout) {
    reap_some();
    const auto load_if_fits = [&]() -> absl::StatusOr<Item<V>> {
      absl::StatusOr<Item<V>> item;
      absl::Status status = run_loader<V>(std::forward<Loader>(loader), [&]<class T>(T&& given) {
        item.emplace(sized(std::forward<T>(given)));
      });
      if (!status.ok()) return status;
      if (const uint64_t limit = max_size(); *item->heft > limit) {
        return absl::InvalidArgumentError(too_large(*item->heft, limit));
      }
      return item;
    };
    const absl::StatusOr<Entry<V>> entry = cache_.load(key, load_if_fits, timeout);
    if (!entry.ok()) return entry.status();
    return ok_value<V>(std::as_const(entry->value()));
  }

  template <class F>
  V update(const KeyArg& key, F& f) {
    check_loaded_value<std::invoke_result_t<F&, const V*>, V>();
    reap_some();
    const auto construct = [&](const void* old, void* place, Terms& terms) {
      Item<V> item = sized(std::invoke(f, static_cast<const V*>(old)));
      if (const uint64_t limit = max_size(); *item.heft > limit) {
        throw std::length_error(too_large(*item.heft, limit));
      }
      terms = terms_of(item);
      terms.is_from_item = ItemFor<std::invoke_result_t<F&, const V*>, V>;
      ::new (place) V(std::move(item.value));
    };
    const Entry<V> entry(internal::update(core(), key, construct));
    return std::as_const(*entry);
  }

  // Of racing callers, only the one that removed an entry gets it.
  Entry<V> take(const KeyArg& key) {
    Ref taken;
    erase(core(), key, &taken);
    return Entry<V>(taken);
  }

  Entry<V> take_oldest() {
    Ref taken;
    erase_oldest(core(), &taken);
    return Entry<V>(taken);
  }

  template <class Visitor>
  void visit(Direction direction, Visitor visitor) {
    reap();
    for_each(core(), direction, [&](const Ref& ref) {
      typed(visitor)(ref);
      return true;
    });
  }

 private:
  static Cache<V> make_cache(Scope* parent, std::string_view name, const CacheOptions& options) {
    const ValueType type = ValueType::of<V>();
    return Access::cache_of<V>(
        parent != nullptr ? make_child(Access::core(*parent), name, options, type, CacheKind::kMap)
                          : make_root({}, options, type, CacheKind::kMap));
  }

  // From a V or an Item.
  template <class T>
  Item<V> sized(T&& given) const {
    std::optional<V> value;
    if constexpr (ItemFor<T, V>) {
      auto& item = given;  // Only its value is moved from.
      value.emplace(std::forward<T>(given).value);
      const uint64_t size = item.heft ? *item.heft : hooks_->size_of(*value);
      return {*std::move(value), size, item.max_age, item.tags, item.refresh_after};
    } else {
      value.emplace(std::forward<T>(given));
      const uint64_t size = hooks_->size_of(*value);
      return {*std::move(value), size};
    }
  }

  CacheCore& core() const { return Access::core(cache_); }

  // Visitors take the node and its value.
  template <class Visitor>
  static auto typed(Visitor& visitor) {
    return [&visitor](const Ref& ref) { visitor(*ref.node, *static_cast<const V*>(ref.value)); };
  }

  static std::string too_large(uint64_t size, uint64_t limit) {
    return "magazine: a value of size " + std::to_string(size) +
           " cannot fit in a map whose max_size is " + std::to_string(limit);
  }

  // Leaves `setting` and the engine agreeing after racing calls. A lock would do, but `apply` may
  // run callbacks.
  template <class T, class Apply>
  static void assign(std::atomic<T>& setting, T value, Apply apply) {
    setting = value;
    do {
      value = setting;
      apply(value);
    } while (value != setting.load());
  }

  std::shared_ptr<Hooks> hooks_ = std::make_shared<Hooks>();
  std::atomic<bool> listening_{false};  // A map that never has a callback spares the engine them.
  std::atomic<uint64_t> max_size_;
  std::atomic<Duration> max_age_{Duration::infinite()};
  std::atomic<bool> access_updates_timestamp_{false};
  Cache<V> cache_;  // Last, so that the rest is alive while it destroys its values.
};

}  // namespace magazine::internal
