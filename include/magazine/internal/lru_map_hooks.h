// The user's functions of an LruMap, and the order in which its callbacks run.

#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <unordered_set>
#include <utility>

#include "absl/functional/function_ref.h"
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

// A write holds its first victim in order to return it, and a callback waits for the last release.
// So that the later victims' callbacks do not overtake it, they have the write let go first.
class WriteInProgress {
 public:
  explicit WriteInProgress(absl::FunctionRef<void()> release_first_victim)
      : release_first_victim_(release_first_victim), outer_(std::exchange(innermost(), this)) {}
  WriteInProgress(const WriteInProgress&) = delete;
  WriteInProgress& operator=(const WriteInProgress&) = delete;
  ~WriteInProgress() { innermost() = outer_; }

  static void release_first_victim() {
    if (innermost() != nullptr) innermost()->release_first_victim_();
  }

 private:
  static WriteInProgress*& innermost() {
    static thread_local WriteInProgress* write = nullptr;
    return write;
  }

  absl::FunctionRef<void()> release_first_victim_;
  WriteInProgress* outer_;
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

  // The engine calls removed(). A map that never has a callback saves it the trouble.
  std::atomic<bool> listening{false};

  uint64_t size_of(const V& value) const {
    const auto calculate = calc_size.get();
    return calculate != nullptr ? (*calculate)(value) : 1;
  }

  // The caller has erased `value` to make room, and still holds it.
  void count_as_evicted(const V& value) {
    if (!listening) return;
    const std::lock_guard lock(mutex_);
    erased_for_room_.insert(std::addressof(value));
  }

  void removed(const Key& key, const V& value, Cause cause) {
    if (cause == Cause::kRemoved && was_erased_for_room(value)) cause = Cause::kEvicted;
    if (cause != Cause::kEvicted && cause != Cause::kExpired) return;
    if (cause == Cause::kEvicted) WriteInProgress::release_first_victim();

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

 private:
  bool was_erased_for_room(const V& value) {
    const std::lock_guard lock(mutex_);
    return erased_for_room_.erase(std::addressof(value)) != 0;
  }

  std::mutex mutex_;
  std::unordered_set<const V*> erased_for_room_;
};

}  // namespace magazine::internal
