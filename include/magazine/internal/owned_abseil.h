// What Abseil's types own. Each is known by the name that a class has within itself. That needs
// none of their headers, nor declarations that a later release could contradict, and it leaves out
// derived classes, which may own more.

#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <type_traits>

#include "magazine/internal/ownership.h"
#include "magazine/internal/walk.h"

namespace magazine::internal {

// After `typename`, the name would be the constructor's.
#define MAGAZINE_IS(name) std::is_same_v<T, class T::name>

template <class T>
concept AbslCord = MAGAZINE_IS(Cord) && requires(const T& cord) { cord.EstimatedMemoryUsage(); };
template <class T>
concept AbslStatus = MAGAZINE_IS(Status) && requires { &T::ForEachPayload; };
template <class T>
concept AbslStatusOr = MAGAZINE_IS(StatusOr) && requires(const T& result) {
  requires AbslStatus<std::remove_cvref_t<decltype(result.status())>>;
};
template <class T>
concept AbslArray =
    (MAGAZINE_IS(InlinedVector) && requires(const T& items) { items.capacity(); }) ||
    (MAGAZINE_IS(FixedArray) && requires(const T& items) { items.memsize(); });
template <class T>
concept AbslFlatTable = MAGAZINE_IS(flat_hash_set) || MAGAZINE_IS(flat_hash_map);
template <class T>
concept AbslNodeTable = MAGAZINE_IS(node_hash_set) || MAGAZINE_IS(node_hash_map);
template <class T>
concept AbslTable =
    (AbslFlatTable<T> || AbslNodeTable<T>) && requires { typename T::raw_hash_set; };
template <class T>
concept AbslBtree = (MAGAZINE_IS(btree_set) || MAGAZINE_IS(btree_multiset) ||
                     MAGAZINE_IS(btree_map) || MAGAZINE_IS(btree_multimap)) &&
                    requires { typename T::btree_container; };

#undef MAGAZINE_IS

template <class T>
concept HasWeighableItems = Weighable<typename T::value_type>;

// Copies of a Cord or a Status share its memory. While one is kept, no other gets its addresses.
template <class T>
std::shared_ptr<const T> kept_copy_of(const T& value) {
  auto copy = std::make_shared<const T>(value);
  keep_for_walk(copy);
  return copy;
}

template <AbslCord Cord>
struct Owned<Cord> : NeedsWalk {
  // Abseil gives only a total, so it is charged by the share of the text that is new.
  static size_t bytes(const Cord& cord) {
    const size_t total = cord.EstimatedMemoryUsage() - sizeof cord;
    if (total == 0 || cord.empty()) return total;
    const auto copy = kept_copy_of(cord);
    size_t new_text = 0;
    for (const auto chunk : cord.Chunks()) {
      if (is_first_sight(chunk.data(), chunk.size(), copy)) new_text += chunk.size();
    }
    const double share = static_cast<double>(new_text) / static_cast<double>(cord.size());
    return static_cast<size_t>(share * static_cast<double>(total));
  }
};

template <AbslStatus Status>
struct Owned<Status> : NeedsWalk {
  static size_t bytes(const Status& status) {
    const char* identity = status.message().empty() ? nullptr : status.message().data();
    size_t payloads = 0;
    size_t bytes = 0;
    status.ForEachPayload([&](const auto& url, const auto& cord) {
      // They are visited in no fixed order.
      identity = std::max(identity, url.data(), std::less<>());
      payloads += sizeof(std::string) + sizeof cord;
      bytes += bytes_of_text(url.size()) + bytes_owned_by(cord);
    });
    // A bare code is kept in the Status itself.
    if (identity == nullptr || !is_first_sight(identity, 0, kept_copy_of(status))) return 0;
    if (payloads != 0) bytes += malloc_bytes(sizeof(size_t) + payloads);
    // A count and a code, the message, and the address of the payloads.
    return bytes + malloc_bytes((2 * sizeof(void*)) + sizeof(std::string)) +
           bytes_of_text(status.message().size());
  }

 private:
  static size_t bytes_of_text(size_t size) {
    return size > std::string().capacity() ? malloc_bytes(size + 1) : 0;
  }
};

template <AbslStatusOr StatusOr>
  requires HasWeighableItems<StatusOr>
struct Owned<StatusOr> : NeedsWalk {
  static size_t bytes(const StatusOr& result) {
    return result.ok() ? bytes_of_member<typename StatusOr::value_type>(*result)
                       : bytes_owned_by(result.status());
  }
};

template <AbslArray Array>
  requires HasWeighableItems<Array>
struct Owned<Array> : Holds<typename Array::value_type> {
  static size_t bytes(const Array& items) {
    using Item = typename Array::value_type;
    size_t room = items.size();
    if constexpr (requires { items.capacity(); }) room = items.capacity();
    return (is_inside(items.data(), items) ? 0 : malloc_bytes(room * sizeof(Item))) +
           bytes_in<Item>(items);
  }
};

template <AbslTable Table>
  requires HasWeighableItems<Table>
struct Owned<Table> : Holds<typename Table::value_type> {
  static size_t bytes(const Table& table) {
    const size_t nodes = AbslNodeTable<Table> ? table.size() * malloc_bytes(sizeof(Item)) : 0;
    return bytes_of_slots(table) + nodes + bytes_in<Item>(table);
  }

 private:
  using Item = typename Table::value_type;

  static size_t bytes_of_slots(const Table& table) {
    const size_t slots = table.capacity();
    // Since 2024, a table has room within itself for one small item.
    if (slots == 0 ||
        (slots == 1 && (table.empty() || is_inside(std::addressof(*table.begin()), table)))) {
      return 0;
    }
    // A control byte for each slot and 16 more, and in later releases a word.
    constexpr size_t kSlotBytes = AbslNodeTable<Table> ? sizeof(void*) : sizeof(Item);
    return malloc_bytes((slots * (kSlotBytes + 1)) + 16 + sizeof(size_t));
  }
};

template <AbslBtree Btree>
  requires HasWeighableItems<Btree>
struct Owned<Btree> : Holds<typename Btree::value_type> {
  static size_t bytes(const Btree& btree) {
    return Opened<Btree>::bytes_of_nodes(btree) + bytes_in<Item>(btree);
  }

 private:
  using Item = typename Btree::value_type;

  // Only the protected tree knows how full its nodes are.
  template <class Base>
  struct Opened : Base {
    static size_t bytes_of_nodes(const Base& btree) {
      if (btree.empty()) return 0;
      if constexpr (requires(const Opened& opened) {
                      opened.tree_.bytes_used() + opened.tree_.nodes() +
                          opened.tree_.internal_nodes();
                    }) {
        const auto& tree = btree.*&Opened::tree_;
        const auto nodes = static_cast<size_t>(tree.nodes());
        const auto parents = static_cast<size_t>(tree.internal_nodes());
        // A node aims at 256 bytes, of which 12 are its header. A parent adds its children.
        constexpr size_t kLinks = (std::max<size_t>(244 / sizeof(Item), 4) + 1) * sizeof(void*);
        const size_t used = static_cast<size_t>(tree.bytes_used()) - sizeof tree;
        const size_t leaf = (used - (parents * kLinks)) / nodes;
        return ((nodes - parents) * malloc_bytes(leaf)) + (parents * malloc_bytes(leaf + kLinks));
      } else {
        // Nodes are from half full to full.
        return malloc_bytes(btree.size() * sizeof(Item) * 3 / 2);
      }
    }
  };
};

}  // namespace magazine::internal
