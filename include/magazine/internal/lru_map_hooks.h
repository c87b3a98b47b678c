// The user's functions of an LruMap, and the order in which its callbacks run.

#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <utility>

#include "magazine/key.h"
#include "magazine/options.h"

namespace magazine::internal {

// A T that may be replaced while other threads use it. The old one dies with no lock held.
template <class T>
class Swappable {
 public:
  std::shared_ptr<T> get() const {
    const std::lock_guard lock(mutex_);
    return current_;
  }

  void set(std::shared_ptr<T> next) {
    const std::lock_guard lock(mutex_);
    current_.swap(next);
  }

  // An empty std::function becomes null.
  void set_function(T function) {
    set(function ? std::make_shared<T>(std::move(function)) : nullptr);
  }

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<T> current_;
};

// Shared with the engine, which may call it on another thread while the map is being destroyed.
template <class V>
class MapHooks {
 public:
  using Callback = std::function<void(const Key&, const V&)>;

  Swappable<std::function<uint64_t(const V&)>> calc_size;
  Swappable<Callback> on_evict;
  Swappable<Callback> on_stale;
  Swappable<Callback> on_remove;

  uint64_t size_of(const V& value) const {
    const auto calculate = calc_size.get();
    return calculate != nullptr ? (*calculate)(value) : 1;
  }

  void removed(const Key& key, const V& value, Cause cause) const {
    if (cause != Cause::kEvicted && cause != Cause::kExpired) return;

    const auto call = [&](const Swappable<Callback>& slot) {
      if (const auto callback = slot.get()) (*callback)(key, value);
    };
    const Swappable<Callback>& specific = cause == Cause::kEvicted ? on_evict : on_stale;
    try {
      call(on_remove);
    } catch (...) {
      call(specific);
      throw;
    }
    call(specific);
  }
};

}  // namespace magazine::internal
