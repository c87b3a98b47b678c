// The untyped, compiled engine, as the public templates see it. Each function is specified at
// the public method that calls it.

#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <source_location>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/bytes.h"
#include "magazine/internal/key_arg.h"
#include "magazine/key.h"
#include "magazine/options.h"
#include "magazine/owned_bytes.h"

namespace magazine::internal {

class CacheCore;
struct Hold;
class Node;
class TagList;

// Lets the layers built on Cache reach its engine.
struct Access;

template <>
struct Owned<Key> : Holds<> {
  static size_t bytes(const Key& key) { return malloc_bytes(KeyAccess::heap_bytes(key)); }
};

// Whether destroying a V runs no code of the user's.
template <class V>
inline constexpr bool kIsPlainData = std::is_trivially_destructible_v<V>;
template <>
inline constexpr bool kIsPlainData<std::string> = true;
template <class T>
inline constexpr bool kIsPlainData<std::vector<T>> = kIsPlainData<T>;

// Calls `weigh` in a walk of its own, and warns if it met something whose size cannot be known.
size_t walk_value(const CacheCore& cache, absl::FunctionRef<size_t()> weigh);

// The first two throw std::bad_alloc if the system refuses the memory.
void make_bytes(Draft& draft, std::string_view bytes);
void make_bytes(Draft& draft, const Bytes::Fill& fill);
void destroy_bytes(void* value);

struct ValueType {
  const std::type_info* id = nullptr;
  size_t size = 0;
  size_t alignment = 1;
  void (*destroy)(void*) = nullptr;  // Null if there is nothing to do.
  // Null if that is not known.
  size_t (*owned_bytes)(const void*, const CacheCore&) = nullptr;
  size_t bytes_beside = 0;  // What the cache's owner keeps for each entry.
  // Whether `destroy` does little but free memory, and so needs none of a callback's safeguards.
  bool is_quick_to_destroy = false;
  bool is_bytes = false;

  template <class V>
  static ValueType of() {
    // NOLINTNEXTLINE(bugprone-sizeof-expression): a value may be a pointer.
    ValueType type{&typeid(V), sizeof(V), alignof(V)};
    if constexpr (kIsBytes<V>) {
      type.is_bytes = type.is_quick_to_destroy = true;
      type.destroy = destroy_bytes;
      type.owned_bytes = [](const void* value, const CacheCore& /*cache*/) {
        return static_cast<const Bytes*>(value)->size();
      };
    } else if constexpr (!std::is_trivially_destructible_v<V>) {
      type.destroy = [](void* value) { std::destroy_at(static_cast<V*>(value)); };
      type.is_quick_to_destroy = kIsPlainData<V>;
    }
    if constexpr (kIsWeighable<V> && !kIsBytes<V>) {
      type.owned_bytes = [](const void* value, [[maybe_unused]] const CacheCore& cache) {
        const auto weigh = [value] { return bytes_owned_by(*static_cast<const V*>(value)); };
        if constexpr (needs_walk<V>()) {
          return walk_value(cache, weigh);
        } else {
          return weigh();
        }
      };
    }
    return type;
  }
};

// One reference to a node, to be passed to release() exactly once.
struct Ref {
  Node* node = nullptr;
  Hold* hold = nullptr;  // Its record for audits, if it has one.
  void* value = nullptr;
  bool created = false;
};

// A node is a header of this size, the bytes of its key, and its value.
inline constexpr size_t kNodeHeaderBytes = 32;

inline void* value_address(Node* node, size_t key_size, size_t alignment) {
  char* key_end = reinterpret_cast<char*>(node) + kNodeHeaderBytes + key_size;
  // Unless the value is over-aligned, the padding is known before the node is.
  const uintptr_t end =
      alignment > alignof(std::max_align_t) ? reinterpret_cast<uintptr_t>(key_end) : key_size;
  return key_end + (-end & (alignment - 1));
}

// The site of the library's own passing references, which audits leave out.
inline constexpr std::source_location kUntracked{};

// References.
void release(Node& node, Hold* hold) noexcept;
void remove(Node& node, Hold* hold) noexcept;
bool try_remove(Node& node, Hold* hold) noexcept;
Ref share(Node& node, std::source_location site);
void set_heft(Node& node, uint64_t heft);
void reweigh(Node& node);
void set_max_age(Node& node, Duration max_age);
void refresh_age(Node& node) noexcept;  // As a hit would, but leaving the order alone.

// What a reference can see.
Key key_of(const Node& node);
uint64_t heft_of(const Node& node) noexcept;
std::vector<Key> tags_of(const Node& node);
std::string cache_path_of(const Node& node);
std::optional<std::chrono::nanoseconds> expires_in(const Node& node) noexcept;
bool has_type(const Node& node, const std::type_info& type) noexcept;
[[noreturn]] void throw_wrong_type(const Node& node, const std::type_info& wanted);
[[noreturn]] void throw_misuse(const char* what);

// The tree of caches. A core lives until its handle, sub-caches and held entries are all gone.
struct DropHandle {
  void operator()(CacheCore* cache) const noexcept;
};
using CacheHandle = std::unique_ptr<CacheCore, DropHandle>;

enum class CacheKind : uint8_t {
  kPlain,
  // For an LruMap, which has no sub-caches, and whose references end within the call that took
  // them. Limits evict its entries held or not. Its max_heft, its weigher and the hefts of its
  // inserts are *sizes*, which are hefts only outside a byte pool.
  kMap,
  // For a storage engine. In any pool, an entry that has left counts until it is released.
  kBlocks,
};

CacheHandle make_root(PoolOptions pool_options, const CacheOptions& options, ValueType type,
                      CacheKind kind = CacheKind::kPlain);
CacheHandle make_child(CacheCore& parent, std::string_view name, const CacheOptions& options,
                       ValueType type, CacheKind kind = CacheKind::kPlain);

// For a kMap.
uint64_t size_of(Node& node);
uint64_t total_size(CacheCore& cache);
void set_max_size(CacheCore& cache, uint64_t max_size);

// Lookups. A hit is the one call that is worth passing everything in registers.
struct Pin {
  Node* node = nullptr;
  Hold* hold = nullptr;
};
Pin find(CacheCore& cache, PackedKey key, uint64_t hash, std::source_location site);
// Asks for the buckets of some hashes, and for the nodes of others, whose buckets have come.
void prefetch(CacheCore& cache, std::span<const uint64_t> for_buckets,
              std::span<const uint64_t> for_nodes) noexcept;
Ref peek(CacheCore& cache, const KeyArg& key);
bool contains(CacheCore& cache, const KeyArg& key);

// Writes.
enum class IfPresent : uint8_t { kKeep, kReplace };

// Not for Bytes.
struct Insertion {
  absl::FunctionRef<void(void*)> construct;
  const std::optional<uint64_t>& heft;
  IfPresent if_present;
  bool created = true;  // insert() clears it if it keeps another's value.
};
Pin insert(CacheCore& cache, PackedKey key, uint64_t hash, std::source_location site,
           Insertion& insertion);

struct DropTags {
  void operator()(TagList* tags) const noexcept;
};
using OwnedTags = std::unique_ptr<TagList, DropTags>;

// Each once. Throws std::invalid_argument if there are too many.
OwnedTags make_tags(std::span<const Key> tags);

// What an Item says of its value.
struct Terms {
  std::optional<uint64_t> heft;
  std::optional<Duration> max_age;
  std::optional<Duration> refresh_after;
  OwnedTags tags;
  bool is_from_item = false;
};
using ConstructWithTerms = absl::FunctionRef<void(void* place, Terms& terms)>;

Ref put(CacheCore& cache, const KeyArg& key, ConstructWithTerms construct,
        IfPresent if_present = IfPresent::kReplace);
Ref replace(CacheCore& cache, Node& expected, ConstructWithTerms construct,
            std::source_location site);

// `construct` is given the old value, or null.
Ref update(CacheCore& cache, const KeyArg& key,
           absl::FunctionRef<void(const void* old, void* place, Terms& terms)> construct);

// Inserts or replaces, in a kMap. Then, unlocked and before any
// callback, it lends the visitors the first of the cache's own entries evicted and the entry
// replaced, in that order. If one throws, the write and its callbacks still happen.
void displace(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(void*)> construct,
              uint64_t heft, absl::FunctionRef<void(const Ref&)> on_first_victim,
              absl::FunctionRef<void(const Ref&)> on_replaced);

// These remove an entry, held or not, and pass an untracked reference to it to `taken`.
bool erase(CacheCore& cache, const KeyArg& key, Ref* taken = nullptr);
bool erase_oldest(CacheCore& cache, Ref* taken);

// Removes a few hundred of the entries that have expired, if any have.
void reap_some(CacheCore& cache);
bool may_expire(const CacheCore& cache) noexcept;

// Settings.
using Weigher = std::function<std::optional<uint64_t>(const void*)>;
using RemovalCallback = std::function<void(const Key&, void*, Cause)>;

// kAllValues is for owners of resources. It adds the values that were made but never cached, and
// has close() wait for those that are being loaded.
enum class Notify : uint8_t { kCachedValues, kAllValues };

void set_weigher(CacheCore& cache, Weigher weigher);
void set_on_remove(CacheCore& cache, RemovalCallback callback, Notify notify);
void set_max_age(CacheCore& cache, Duration max_age);
void set_access_updates_timestamp(CacheCore& cache, bool updates);

// Calls `visit`, unlocked, with each live entry of `scope` until it returns false, and returns
// whether it never did. The reference is lent for the call.
enum class Direction : uint8_t { kOldestFirst, kNewestFirst };
bool for_each(CacheCore& scope, Direction direction, absl::FunctionRef<bool(const Ref&)> visit);

}  // namespace magazine::internal
