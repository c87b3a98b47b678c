// An ordered set of small values, in little more than their own bytes: short sorted vectors under a
// std::map. absl::btree_set is as small, but is left broken if an allocation fails.

#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <iterator>
#include <map>
#include <new>
#include <optional>
#include <vector>

namespace magazine::internal {

template <class T>
class SortedSet {
 public:
  // If it throws std::bad_alloc, the set is as it was.
  void insert(T value) {
    if (leaves_.empty()) return void(leaves_.emplace(T{}, Leaf{value}));
    auto at = leaves_.lower_bound(value);
    if (at->second.size() == kMostInLeaf) {
      split(at);
      at = leaves_.lower_bound(value);
    }
    Leaf& leaf = at->second;
    if (leaf.size() == leaf.capacity()) leaf.reserve(leaf.size() + kGrowth);
    const auto place = std::ranges::lower_bound(leaf, value);
    if (place == leaf.end() || *place != value) leaf.insert(place, value);
  }

  void erase(T value) noexcept {
    if (leaves_.empty()) return;
    const auto at = leaves_.lower_bound(value);
    Leaf& leaf = at->second;
    const auto place = std::ranges::lower_bound(leaf, value);
    if (place == leaf.end() || *place != value) return;
    leaf.erase(place);
    if (leaf.empty() || leaf.capacity() - leaf.size() > 2 * kGrowth) compact(at);
  }

  // The least value that is at least `least`.
  std::optional<T> first_from(T least) const {
    if (leaves_.empty()) return std::nullopt;
    auto at = leaves_.lower_bound(least);
    const auto place = std::ranges::lower_bound(at->second, least);
    if (place != at->second.end()) return *place;
    return at != leaves_.begin() ? std::optional((--at)->second.front()) : std::nullopt;
  }

 private:
  static constexpr size_t kMostInLeaf = 64;
  static constexpr size_t kGrowth = 8;

  // No leaf is empty. They are under the least value that each may have, the highest first, so that
  // lower_bound() finds a value's leaf. The last is under T{}, which is the least of all.
  using Leaf = std::vector<T>;
  using Leaves = std::map<T, Leaf, std::greater<>>;

  [[gnu::noinline]] void split(Leaves::iterator at) {
    const auto middle = at->second.begin() + (kMostInLeaf / 2);
    Leaf lower(at->second.begin(), middle);
    leaves_.emplace_hint(at, *middle, Leaf(middle, at->second.end()));
    at->second.swap(lower);
  }

  // Gives back a leaf's spare memory, and joins it to its neighbour if both are short.
  [[gnu::noinline]] void compact(Leaves::iterator at) noexcept {
    if (leaves_.size() == 1 && at->second.empty()) return leaves_.clear();
    if (leaves_.size() == 1) return try_shrink(at->second);
    const auto upper = std::next(at) != leaves_.end() ? at : std::prev(at);
    Leaf& high = upper->second;
    Leaf& low = std::next(upper)->second;
    if (at->second.empty()) {
      if (low.empty()) low.swap(high);
    } else if (!try_join(low, high)) {
      return try_shrink(at->second);
    }
    leaves_.erase(upper);
  }

  static void try_shrink(Leaf& leaf) noexcept { try_join(leaf, {}); }

  static bool try_join(Leaf& low, const Leaf& high) noexcept {
    if (low.size() + high.size() > kMostInLeaf - kGrowth) return false;
    try {
      Leaf joined(low.size() + high.size());
      std::ranges::copy(high, std::ranges::copy(low, joined.begin()).out);
      low.swap(joined);
      return true;
    } catch (const std::bad_alloc&) {
      return false;
    }
  }

  Leaves leaves_;
};

}  // namespace magazine::internal
