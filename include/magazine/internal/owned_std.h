// What the standard library's types own.

#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <deque>
#include <forward_list>
#include <iterator>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <queue>
#include <set>
#include <stack>
#include <string>
#include <tuple>
#include <type_traits>
#include <unordered_map>
#include <unordered_set>
#include <utility>
#include <variant>
#include <vector>

#include "magazine/internal/ownership.h"

namespace magazine::internal {

// For a container that allocates each item by itself, behind a header of its own.
template <class Container>
size_t bytes_in_nodes(const Container& container, size_t count, size_t header_bytes) {
  using Item = typename Container::value_type;
  const size_t header = (header_bytes + alignof(Item) - 1) / alignof(Item) * alignof(Item);
  return (count * malloc_bytes(header + sizeof(Item))) + bytes_in<Item>(container);
}

template <class Container>
struct OwnedByTree : Holds<typename Container::value_type> {
  static size_t bytes(const Container& tree) {
    // Three links and a colour. libc++ lets a small item use the colour's padding.
    return bytes_in_nodes(tree, tree.size(), (3 * sizeof(void*)) + (kIsLibcxx ? 1 : sizeof(void*)));
  }
};

template <class Container>
struct OwnedByHashTable : Holds<typename Container::value_type> {
  static size_t bytes(const Container& table) {
    // A node keeps its hash too, unless libstdc++ finds that cheap and safe to compute again.
    using Item = typename Container::key_type;
    constexpr bool kRehashes =
        !kIsLibcxx && std::is_scalar_v<Item> &&
        std::is_nothrow_invocable_v<const typename Container::hasher&, const Item&>;
    const size_t header = (kRehashes ? 1 : 2) * sizeof(void*);
    const size_t buckets = table.bucket_count() > 1 ? table.bucket_count() : 0;
    return malloc_bytes(buckets * sizeof(void*)) + bytes_in_nodes(table, table.size(), header);
  }
};

template <class Adaptor>
struct OwnedByAdaptor : Holds<typename Adaptor::container_type> {
  static size_t bytes(const Adaptor& adaptor) {
    struct Opened : Adaptor {
      using Adaptor::c;
    };
    return bytes_owned_by(adaptor.*&Opened::c);
  }
};

template <class Char, class... Rest>
struct Owned<std::basic_string<Char, Rest...>> : Holds<> {
  static size_t bytes(const std::basic_string<Char, Rest...>& text) {
    return is_inside(text.data(), text) ? 0 : malloc_bytes((text.capacity() + 1) * sizeof(Char));
  }
};

template <Weighable T, class Allocator>
struct Owned<std::vector<T, Allocator>> : Holds<T> {
  static size_t bytes(const std::vector<T, Allocator>& items) {
    if constexpr (std::is_same_v<T, bool>) return malloc_bytes(items.capacity() / 8);
    return malloc_bytes(items.capacity() * sizeof(T)) + bytes_in<T>(items);
  }
};

template <Weighable T, class Allocator>
struct Owned<std::deque<T, Allocator>> : Holds<T> {
  static size_t bytes(const std::deque<T, Allocator>& items) {
    // libc++ allocates nothing until the first item, and its iterators are null until then.
    if (kIsLibcxx && items.empty() && items.begin().operator->() == nullptr) return 0;
    const size_t per_block =
        kIsLibcxx ? std::max<size_t>(4096 / sizeof(T), 16) : std::max<size_t>(512 / sizeof(T), 1);
    // The items may start anywhere in the first block, and there is always room for one more.
    size_t in_first = 1;
    const auto follows = [&items](size_t i) {
      return std::addressof(items[i]) == std::addressof(items[i - 1]) + 1;
    };
    while (in_first < std::min(per_block, items.size()) && follows(in_first)) ++in_first;
    const size_t unused = in_first < items.size() ? per_block - in_first : 0;
    const size_t blocks = ((unused + items.size()) / per_block) + 1;
    const size_t map =
        (kIsLibcxx ? std::bit_ceil(blocks) : std::max<size_t>(2 * blocks, 8)) * sizeof(void*);
    return (blocks * malloc_bytes(per_block * sizeof(T))) + malloc_bytes(map) + bytes_in<T>(items);
  }
};

template <Weighable T, class Allocator>
struct Owned<std::list<T, Allocator>> : Holds<T> {
  static size_t bytes(const std::list<T, Allocator>& list) {
    return bytes_in_nodes(list, list.size(), 2 * sizeof(void*));
  }
};

template <Weighable T, class Allocator>
struct Owned<std::forward_list<T, Allocator>> : Holds<T> {
  static size_t bytes(const std::forward_list<T, Allocator>& list) {
    return bytes_in_nodes(list, static_cast<size_t>(std::distance(list.begin(), list.end())),
                          sizeof(void*));
  }
};

template <Weighable K, class... Rest>
struct Owned<std::set<K, Rest...>> : OwnedByTree<std::set<K, Rest...>> {};
template <Weighable K, class... Rest>
struct Owned<std::multiset<K, Rest...>> : OwnedByTree<std::multiset<K, Rest...>> {};
template <Weighable K, Weighable V, class... Rest>
struct Owned<std::map<K, V, Rest...>> : OwnedByTree<std::map<K, V, Rest...>> {};
template <Weighable K, Weighable V, class... Rest>
struct Owned<std::multimap<K, V, Rest...>> : OwnedByTree<std::multimap<K, V, Rest...>> {};

template <Weighable K, class... Rest>
struct Owned<std::unordered_set<K, Rest...>> : OwnedByHashTable<std::unordered_set<K, Rest...>> {};
template <Weighable K, class... Rest>
struct Owned<std::unordered_multiset<K, Rest...>>
    : OwnedByHashTable<std::unordered_multiset<K, Rest...>> {};
template <Weighable K, Weighable V, class... Rest>
struct Owned<std::unordered_map<K, V, Rest...>>
    : OwnedByHashTable<std::unordered_map<K, V, Rest...>> {};
template <Weighable K, Weighable V, class... Rest>
struct Owned<std::unordered_multimap<K, V, Rest...>>
    : OwnedByHashTable<std::unordered_multimap<K, V, Rest...>> {};

template <class T, Weighable Container>
struct Owned<std::stack<T, Container>> : OwnedByAdaptor<std::stack<T, Container>> {};
template <class T, Weighable Container>
struct Owned<std::queue<T, Container>> : OwnedByAdaptor<std::queue<T, Container>> {};
template <class T, Weighable Container, class Compare>
struct Owned<std::priority_queue<T, Container, Compare>>
    : OwnedByAdaptor<std::priority_queue<T, Container, Compare>> {};

template <Weighable T, size_t kSize>
struct Owned<std::array<T, kSize>> : Holds<T> {
  static size_t bytes(const std::array<T, kSize>& items) { return bytes_in<T>(items); }
};

template <Weighable T, size_t kSize>
struct Owned<T[kSize]> : Holds<T> {
  static size_t bytes(const T (&items)[kSize]) { return bytes_in<T>(items); }
};

template <Weighable T>
struct Owned<std::optional<T>> : Holds<T> {
  static size_t bytes(const std::optional<T>& value) { return value ? bytes_owned_by(*value) : 0; }
};

template <Weighable... T>
struct Owned<std::variant<T...>> : Holds<T...> {
  static size_t bytes(const std::variant<T...>& value) {
    if (value.valueless_by_exception()) return 0;
    return std::visit([](const auto& held) { return bytes_owned_by(held); }, value);
  }
};

template <Weighable A, Weighable B>
struct Owned<std::pair<A, B>> : Holds<A, B> {
  static size_t bytes(const std::pair<A, B>& pair) {
    return bytes_of_member<A>(pair.first) + bytes_of_member<B>(pair.second);
  }
};

template <Weighable... T>
struct Owned<std::tuple<T...>> : Holds<T...> {
  static size_t bytes(const std::tuple<T...>& tuple) {
    return std::apply(
        [](const auto&... members) { return (size_t{0} + ... + bytes_of_member<T>(members)); },
        tuple);
  }
};

template <class T>
  requires std::is_scalar_v<T>
struct Owned<std::atomic<T>> : OwnsNothing<std::atomic<T>> {};

}  // namespace magazine::internal
