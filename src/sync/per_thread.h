#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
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
    if (tables_.empty()) return;
    for (const T* item : tables_.back()) delete item;
  }

  T* find(uint32_t index) const {
    // Both acquires pair with add(), whose order makes the slots at least as new as the size.
    if (index >= size_.load(std::memory_order_acquire)) return nullptr;
    return slots_.load(std::memory_order_acquire)[index];
  }

  T& add(uint32_t index, std::unique_ptr<T> item) MAGAZINE_LOCKED {
    if (tables_.empty() || index >= tables_.back().size()) {
      std::vector<T*> grown(std::bit_ceil(size_t{index} + 1));
      if (!tables_.empty()) std::ranges::copy(tables_.back(), grown.begin());
      tables_.push_back(std::move(grown));
      slots_.store(tables_.back().data(), std::memory_order_release);
      size_.store(tables_.back().size(), std::memory_order_release);
    }
    return *(tables_.back()[index] = item.release());
  }

  template <class F>
  void for_each(F visit) const MAGAZINE_LOCKED {
    if (tables_.empty()) return;
    for (const T* item : tables_.back()) {
      if (item != nullptr) visit(*item);
    }
  }

 private:
  std::atomic<T**> slots_{nullptr};
  std::atomic<size_t> size_{0};
  std::vector<std::vector<T*>> tables_ MAGAZINE_GUARDED;
};

}  // namespace magazine::internal
