#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <memory>
#include <span>
#include <utility>
#include <vector>

namespace magazine::internal {

// One T for each thread index. Finding one takes no lock: outgrown tables are kept for those who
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
    return index < slots.size() ? slots[index].load() : nullptr;
  }

  // One thread at a time. `make` returns a unique_ptr<T>.
  template <class Make>
  T& add(uint32_t index, Make make) {
    if (const std::span<Slot> old = current(); index >= old.size()) {
      std::vector<Slot>& grown = grown_.emplace_front(std::bit_ceil(size_t{index} + 1));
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
  std::forward_list<std::vector<Slot>> grown_;
};

}  // namespace magazine::internal
