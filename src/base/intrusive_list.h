#pragma once

#include <utility>

namespace magazine::internal {

// A list through its items' `next` and `link` members. It never allocates.
template <class Item>
class IntrusiveList {
 public:
  Item* first() const { return first_; }

  void push(Item& item) {
    item.link = &first_;
    item.next = std::exchange(first_, &item);
    if (item.next != nullptr) item.next->link = &item.next;
  }

  // Does nothing if it is in no list.
  static void erase(Item& item) {
    if (item.link == nullptr) return;
    if (item.next != nullptr) item.next->link = item.link;
    *std::exchange(item.link, nullptr) = item.next;
  }

 private:
  Item* first_ = nullptr;
};

}  // namespace magazine::internal
