#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <utility>
#include <vector>

#include "absl/base/optimization.h"

namespace magazine::internal {

// One T for each thread index. Only adding takes a lock: outgrown tables are kept for those who
// still read them, which at most doubles their size.
template <class T>
class PerThread {
 public:
  PerThread() = default;
  PerThread(const PerThread&) = delete;
  PerThread& operator=(const PerThread&) = delete;
  ~PerThread() {
    for (const Slot& slot : current()) delete slot.load();
  }

  T* find(uint32_t index) const {
    const std::span<Slot> slots = current();
    return ABSL_PREDICT_TRUE(index < slots.size()) ? slots[index].load() : nullptr;
  }

  // `make` returns a unique_ptr<T>, and runs under this object's lock.
  template <class Make>
  T& add(uint32_t index, Make make) {
    const std::lock_guard lock(mutex_);
    if (const std::span<Slot> old = current(); index >= old.size()) {
      std::vector<Slot>& grown = grown_.emplace_back(std::bit_ceil(size_t{index} + 1));
      for (size_t i = 0; i < old.size(); ++i) grown[i] = old[i].load();
      slots_ = grown.data();
      size_ = static_cast<uint32_t>(grown.size());
    }
    return *(current()[index] = make().release());
  }

  uint32_t capacity() const { return size_; }

  template <class F>
  void for_each(F visit) const {
    for (const Slot& slot : current()) {
      if (T* item = slot.load()) visit(*item);
    }
  }

 private:
  using Slot = std::atomic<T*>;

  // The size is read first and written last, so the slots are at least that many.
  std::span<Slot> current() const {
    const size_t size = size_;
    return {slots_.load(), size};
  }

  // The first table is here, which spares a program with few threads a cache miss.
  static constexpr uint32_t kFirstSize = 4;

  std::array<Slot, kFirstSize> first_{};
  std::atomic<Slot*> slots_{first_.data()};
  std::atomic<uint32_t> size_{kFirstSize};
  std::mutex mutex_;
  std::vector<std::vector<Slot>> grown_;
};

}  // namespace magazine::internal
