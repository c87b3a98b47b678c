#pragma once

#include <cstddef>
#include <iterator>
#include <memory>
#include <utility>
#include <vector>

namespace magazine::internal {

// Walks a vector that it owns, together with its copies. A default one is the end of any vector.
template <class T>
class SnapshotIterator {
 public:
  using iterator_category = std::input_iterator_tag;
  using value_type = T;
  using difference_type = std::ptrdiff_t;
  using pointer = const T*;
  using reference = const T&;

  SnapshotIterator() = default;
  explicit SnapshotIterator(std::vector<T> items)
      : items_(std::make_shared<const std::vector<T>>(std::move(items))) {}

  reference operator*() const { return (*items_)[index_]; }
  pointer operator->() const { return &**this; }

  SnapshotIterator& operator++() {
    ++index_;
    return *this;
  }
  SnapshotIterator operator++(int) {
    SnapshotIterator before = *this;
    ++index_;
    return before;
  }

  friend bool operator==(const SnapshotIterator& a, const SnapshotIterator& b) {
    return a.position() == b.position();
  }

 private:
  pointer position() const {
    return items_ != nullptr && index_ < items_->size() ? &**this : nullptr;
  }

  std::shared_ptr<const std::vector<T>> items_;
  size_t index_ = 0;
};

}  // namespace magazine::internal
