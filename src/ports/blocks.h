// All that the adapters of storage engines know of the library.
//
// Engines are not safe against exceptions, so a call that they make on every read reports a lack of
// memory by an empty Block, having changed nothing.

#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <type_traits>

#include "absl/functional/function_ref.h"
#include "magazine/internal/engine.h"
#include "magazine/options.h"
#include "magazine/scope.h"

namespace magazine::internal {

// An engine's reference to an entry, in one word. Like a raw pointer it is copied freely, and must
// be released once. Whatever happens to the cache, the key and the value stay in place until then.
class Block {
 public:
  static constexpr size_t kAlignment = 8;  // Of every value.

  Block() = default;
  explicit Block(Hold* hold) : hold_(hold) {}
  explicit operator bool() const { return hold_ != nullptr; }

  // As an engine's opaque handle, and back.
  template <class Handle>
  Handle* as() const {
    return reinterpret_cast<Handle*>(hold_);
  }
  template <class Handle>
  static Block of(Handle* handle) {
    return Block(reinterpret_cast<Hold*>(handle));
  }

  template <class V>
  V& value() const {
    static_assert(alignof(V) == kAlignment);
    return *static_cast<V*>(address());
  }
  std::string_view key() const noexcept;
  uint64_t heft() const noexcept;

  // Tells audits that the engine means to keep this reference.
  void mark_deliberate() const noexcept;

  // Any number of owners, on any threads, may share one reference. Each calls leave(), and the one
  // that is told true releases it.
  void join() const noexcept;
  [[nodiscard]] bool leave() const noexcept;

  // Makes the entry the most recently used, without counting a hit.
  void touch() const noexcept;

  // These take the entry out of its cache, where it counts against limits until it is released.
  // The second does so only if no room could be made for it and nobody else holds it.
  void uncache() const noexcept;
  [[nodiscard]] bool uncache_if_excess() const noexcept;

  // These end the reference. The last fails, and does not, if someone else holds the entry.
  void release() const noexcept;
  void remove() const noexcept;
  [[nodiscard]] bool try_remove() const noexcept;

 private:
  void* address() const noexcept;

  Hold* hold_ = nullptr;
};

// A sub-cache whose keys are bytes, and whose values have one type.
class BlockCache : public Scope {
 public:
  // Throws as Scope::cache() does.
  BlockCache(Scope& parent, std::string_view name, const CacheOptions& options, ValueType type);

  // An empty result means that the key is not cached, even if memory ran out.
  Block find(std::string_view key) noexcept;

  // The same, but it counts no miss: for a key that is to be sought in another cache next.
  Block probe(std::string_view key) noexcept;

  // Replaces any entry under the key. If it fails, a value that was constructed is destroyed.
  Block insert(std::string_view key, uint64_t heft,
               absl::FunctionRef<void(void*)> construct) noexcept;

  // It is no use of the entry, and says true if memory runs out.
  bool may_contain(std::string_view key) noexcept;

  void erase(std::string_view key) noexcept;

  // Visits the entries of the subtree. It takes memory, and so may throw.
  void for_each(absl::FunctionRef<void(std::string_view key, void* value)> visit);

  // The tightest max_heft from here up.
  uint64_t capacity() const;

  // The heft of the subtree, with the entries that have left it but are still held.
  uint64_t usage() const;

  // About how much the limits let this cache hold if all else is evicted. It is zero while what is
  // held has some limit exceeded, and once the cache is closed.
  uint64_t room_to_hold() const;
};

}  // namespace magazine::internal
