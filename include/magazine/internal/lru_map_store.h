// The part of an LruMap that does not depend on its key type: a Cache<V> whose references all end
// within the call that took them.

#pragma once

#include <atomic>
#include <cstdint>
#include <exception>
#include <memory>
#include <mutex>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/cache.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/lru_map_hooks.h"

namespace magazine::internal {

template <class V>
class MapStore {
 public:
  using Hooks = MapHooks<V>;
  using Reader = absl::FunctionRef<void(const Entry<V>&)>;

  explicit MapStore(Cache<V> cache) : max_size_(cache.max_heft()), cache_(std::move(cache)) {
    cache_.weigh_with([hooks = hooks_](const V& value) { return hooks->size_of(value); });
  }

  Cache<V>& cache() { return cache_; }
  Hooks& hooks() { return *hooks_; }

  uint64_t max_size() const { return max_size_; }
  Duration max_age() const { return max_age_; }
  bool access_updates_timestamp() const { return access_updates_timestamp_; }

  void set_max_size(uint64_t max_size) {
    reap();
    assign(max_size_, max_size, [this](uint64_t size) { cache_.set_max_heft(size); });
    evict_past_readers(nullptr);
  }

  void set_max_age(Duration max_age) {
    assign(max_age_, max_age, [this](Duration age) { cache_.set_max_age(age); });
  }

  void set_access_updates_timestamp(bool updates) {
    assign(access_updates_timestamp_, updates,
           [this](bool on) { internal::set_access_updates_timestamp(core(), on); });
  }

  void listen(Swappable<typename Hooks::Callback>& slot, typename Hooks::Callback callback) {
    if (!hooks_->listening) {
      cache_.on_remove([hooks = hooks_](const Key& key, V& value, Cause cause) {
        hooks->removed(key, value, cause);
      });
      hooks_->listening = true;
    }
    slot.set_function(std::move(callback));
  }

  // The test spares a map without ages the pool's lock.
  uint64_t reap() { return max_age() != Duration::infinite() ? cache_.reap_stale() : 0; }

  // Shows `on_replaced` the key's old entry, and `on_victim` the first one evicted.
  void write(const KeyArg& key, V&& value, Reader on_replaced, Reader on_victim) {
    const uint64_t size = hooks_->size_of(value);
    if (const uint64_t limit = max_size(); size > limit) {
      throw std::length_error(too_large(size, limit));
    }
    reap();

    Displaced displaced;
    bool has_victim = false;
    std::exception_ptr failure;  // Kept, as `release_victim` may run in another entry's callback.
    const auto release_victim = [&]() noexcept {
      const Entry<V> victim(std::exchange(displaced.first_evicted, {}));
      if (!victim) return;
      has_victim = true;
      try {
        on_victim(victim);
      } catch (...) {
        failure = std::current_exception();
      }
    };
    Entry<V> replaced;
    {
      const WriteInProgress in_progress(release_victim);
      const absl::Cleanup after_own_release = release_victim;
      const auto construct = [&](void* place) { ::new (place) V(std::move(value)); };
      const Entry<V> own(insert(core(), key, construct, size, IfPresent::kReplace, &displaced));
      replaced = Entry<V>(displaced.replaced);

      const Ref& first = displaced.first_evicted;
      const bool room_was_made = (replaced && replaced.heft() >= size) ||
                                 (first.node != nullptr && heft_of(*first.node) >= size);
      if (!room_was_made) {
        evict_past_readers(own.operator->(), has_victim ? nullptr : &displaced.first_evicted);
      }
    }
    if (failure) std::rethrow_exception(failure);
    if (replaced) on_replaced(replaced);
  }

  absl::StatusOr<V> load(const KeyArg& key, absl::FunctionRef<absl::StatusOr<V>()> loader,
                         Duration timeout) {
    reap();
    const auto load_if_fits = [&]() -> absl::StatusOr<V> {
      absl::StatusOr<V> value = loader();
      if (!value.ok()) return value;
      const uint64_t size = hooks_->size_of(*value);
      if (const uint64_t limit = max_size(); size > limit) {
        return absl::InvalidArgumentError(too_large(size, limit));
      }
      return value;
    };
    const absl::StatusOr<Entry<V>> entry = cache_.load(key, load_if_fits, timeout);
    if (!entry.ok()) return entry.status();
    if (entry->created()) evict_past_readers(entry->operator->());
    return absl::StatusOr<V>(absl::in_place, std::as_const(entry->value()));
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
      visitor(*ref.node, *static_cast<const V*>(ref.value));
      return true;
    });
  }

 private:
  CacheCore& core() const { return Access::core(cache_); }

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

  // The engine never evicts a held entry. If calls in other threads hold all the older ones, the
  // map stays too large, and `own`, the value just written, would be evicted on its release. This
  // takes the held ones out instead; their readers lose nothing. An empty `first` gets the first.
  void evict_past_readers(const V* own, Ref* first = nullptr) {
    // If the oldest entry is not held, the excess is a value too large for the pool, soon gone.
    for (bool tried = true; tried && is_over_limit() && !cache_.least(kUntracked);) {
      tried = !for_each(core(), Direction::kOldestFirst, [&](const Ref& ref) {
        if (ref.value == own) return true;
        const Entry<V> victim = take_if_over_limit(key_of(*ref.node));
        if (!victim) return false;
        hooks_->count_as_evicted(*victim);
        if (first != nullptr && first->node == nullptr && victim.operator->() == ref.value) {
          *first = share(*ref.node, kUntracked);
        }
        return false;
      });
    }
  }

  bool is_over_limit() const { return cache_.heft() > max_size(); }

  Entry<V> take_if_over_limit(const Key& key) {
    const std::lock_guard lock(eviction_mutex_);
    return is_over_limit() ? take(KeyArg(key, kUntracked)) : Entry<V>();
  }

  // Keeps two writers from each evicting the other's value. Recursive, because take() runs
  // on_stale if the key was rewritten and has already expired.
  std::recursive_mutex eviction_mutex_;
  std::shared_ptr<Hooks> hooks_ = std::make_shared<Hooks>();
  std::atomic<uint64_t> max_size_;
  std::atomic<Duration> max_age_{Duration::infinite()};
  std::atomic<bool> access_updates_timestamp_{false};
  Cache<V> cache_;  // Last, so that the rest is alive while it destroys its values.
};

}  // namespace magazine::internal
