#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "sync/pool_mutex.h"

namespace magazine::internal {

// One T for each thread index. A thread finds its own without a lock: only it fills its slot, and
// outgrown tables are kept, which at most doubles their size.
template <class T>
class PerThread {
 public:
  PerThread() = default;
  PerThread(const PerThread&) = delete;
  PerThread& operator=(const PerThread&) = delete;
  ~PerThread() {
    for (const T* item : current()) delete item;
  }

  T* find(uint32_t index) const {
    // Both acquires pair with add(), whose order makes the slots at least as new as the size.
    if (index >= size_.load(std::memory_order_acquire)) return nullptr;
    return slots_.load(std::memory_order_acquire)[index];
  }

  T& add(uint32_t index, std::unique_ptr<T> item) MAGAZINE_LOCKED {
    if (index >= current().size()) {
      std::vector<T*> grown(std::bit_ceil(size_t{index} + 1));
      std::ranges::copy(current(), grown.begin());
      grown_.push_back(std::move(grown));
      slots_.store(grown_.back().data(), std::memory_order_release);
      size_.store(grown_.back().size(), std::memory_order_release);
    }
    return *(current()[index] = item.release());
  }

  template <class F>
  void for_each(F visit) const MAGAZINE_LOCKED {
    for (const T* item : current()) {
      if (item != nullptr) visit(*item);
    }
  }

 private:
  std::span<T*> current() const { return {slots_.load(), size_.load()}; }

  // The first table is here, which spares a program with few threads a cache miss.
  static constexpr size_t kFirstSize = 4;

  std::array<T*, kFirstSize> first_{};
  std::atomic<T**> slots_{first_.data()};
  std::atomic<size_t> size_{kFirstSize};
  std::vector<std::vector<T*>> grown_ MAGAZINE_GUARDED;
};

}  // namespace magazine::internal
