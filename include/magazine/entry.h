// References to cached values.
//
//   if (magazine::Entry<Page> page = pages.hold("/index")) {
//     send(*page);  // The page stays alive and in place until `page` goes out of scope.
//   }
//
// An entry may move to another thread, outlive its cache and pool, and be a member of a cached
// value. Like shared_ptr, it does not synchronise access to the value. Reading or changing an
// empty entry throws std::logic_error.

#pragma once

#include "magazine/internal/abi.h"

#include <chrono>
#include <cstdint>
#include <optional>
#include <source_location>
#include <string>
#include <typeinfo>
#include <utility>
#include <vector>

#include "absl/base/attributes.h"
#include "magazine/duration.h"
#include "magazine/internal/engine.h"
#include "magazine/key.h"

namespace magazine {

template <class V>
class Cache;
class Charge;

namespace internal {

// What Entry<V> and AnyEntry have in common.
class Reference {
 public:
  explicit operator bool() const noexcept { return ref_.node != nullptr; }

  Key key() const { return key_of(node()); }
  uint64_t heft() const { return heft_of(node()); }
  std::string cache_path() const { return cache_path_of(node()); }
  std::vector<Key> tags() const { return tags_of(node()); }

  // How long it has left by its ages, which is zero once it has expired. Empty if it never will.
  std::optional<std::chrono::nanoseconds> expires_in() const {
    return internal::expires_in(node());
  }

  // Whether the call that returned this reference made the entry.
  bool created() const noexcept { return ref_.created; }

  // Takes the heft of the value, as an insert does, so any overhead is added to it. Evicts whatever
  // that requires. Throws std::overflow_error if a total would not fit.
  void set_heft(uint64_t heft) const { internal::set_heft(node(), heft); }

  // Weighs the value again after a change: by the weigher, or else in a byte pool by owned_bytes().
  // Outside a byte pool, with no weigher, the heft stays as it is.
  void reweigh() const { internal::reweigh(node()); }

  // The entry expires this long from now, whatever its cache's max_age.
  void set_max_age(Duration max_age) const { internal::set_max_age(node(), max_age); }

  // Lets go, and leaves the order of use alone. Does nothing if empty.
  void release() noexcept { let_go(std::exchange(ref_, {})); }

  // Takes this entry out of its cache, never a later one under the same key, and lets go.
  // Other holders keep the value. Does nothing if empty.
  void remove() noexcept {
    const Ref ref = std::exchange(ref_, {});
    if (ref.node != nullptr) internal::remove(*ref.node, ref.hold);
  }

  // remove(), unless someone else holds the entry: then it returns false and still holds it.
  bool try_remove() noexcept {
    const Ref ref = std::exchange(ref_, {});
    if (ref.node != nullptr && internal::try_remove(*ref.node, ref.hold)) return true;
    ref_ = ref;
    return false;
  }

  Reference(const Reference&) = delete;
  Reference& operator=(const Reference&) = delete;

 protected:
  Reference() = default;
  // Member by member: a wide copy of what was just stored narrow would stall the processor.
  explicit Reference(const Ref& ref) noexcept : ref_{ref.node, ref.hold, ref.value, ref.created} {}
  Reference(Reference&& other) noexcept : Reference(other.ref_) { other.ref_ = {}; }
  // The old value goes last, because `other` may be a part of it.
  Reference& operator=(Reference&& other) noexcept {
    let_go(std::exchange(ref_, std::exchange(other.ref_, {})));
    return *this;
  }
  ~Reference() { let_go(ref_); }

  Node& node() const { return *checked().node; }
  void* address() const { return checked().value; }
  Ref shared(std::source_location site) const { return *this ? share(*ref_.node, site) : Ref{}; }

 private:
  template <class V>
  friend class magazine::Cache;
  friend class magazine::Charge;

  static void let_go(const Ref& ref) noexcept {
    if (ref.node != nullptr) internal::release(*ref.node, ref.hold);
  }

  const Ref& checked() const {
    if (ref_.node == nullptr) throw_misuse("the entry is empty");
    return ref_;
  }

  Ref ref_;
};

}  // namespace internal

// A move-only reference to a value of a Cache<V>. Empty by default.
template <class V>
class Entry : public internal::Reference {
 public:
  Entry() = default;
  explicit Entry(const internal::Ref& ref) noexcept : Reference(ref) {}

  // The value is safe only while the entry is held, so clang warns of uses that outlive it.
  V& value() const ABSL_ATTRIBUTE_LIFETIME_BOUND { return *static_cast<V*>(address()); }
  V& operator*() const ABSL_ATTRIBUTE_LIFETIME_BOUND { return value(); }
  V* operator->() const ABSL_ATTRIBUTE_LIFETIME_BOUND { return static_cast<V*>(address()); }

  // A second reference, which audits attribute to the caller.
  [[nodiscard]] Entry share(std::source_location site = std::source_location::current()) const {
    return Entry(shared(site));
  }
};

// A move-only reference to a value of any type. Empty by default.
class AnyEntry : public internal::Reference {
 public:
  AnyEntry() = default;
  explicit AnyEntry(const internal::Ref& ref) noexcept : Reference(ref) {}

  // Throws std::logic_error if the value is not a T.
  template <class T>
  T& value() const ABSL_ATTRIBUTE_LIFETIME_BOUND {
    if (!has_type(node(), typeid(T))) throw_wrong_type(node(), typeid(T));
    return *static_cast<T*>(address());
  }

  // Null if the value is not a T, or the entry is empty.
  template <class T>
  T* value_if() const ABSL_ATTRIBUTE_LIFETIME_BOUND {
    return *this && has_type(node(), typeid(T)) ? static_cast<T*>(address()) : nullptr;
  }

  [[nodiscard]] AnyEntry share(std::source_location site = std::source_location::current()) const {
    return AnyEntry(shared(site));
  }
};

template <class V>
struct internal::Owned<Entry<V>> : internal::OwnsNothing<Entry<V>> {};
template <>
struct internal::Owned<AnyEntry> : internal::OwnsNothing<AnyEntry> {};

// A read-only look at an entry of any type, valid until the callback it was passed to returns.
class EntryView {
 public:
  explicit EntryView(const internal::Ref& ref) noexcept : node_(ref.node), value_(ref.value) {}

  Key key() const { return key_of(*node_); }
  uint64_t heft() const { return heft_of(*node_); }
  std::string cache_path() const { return cache_path_of(*node_); }
  std::vector<Key> tags() const { return tags_of(*node_); }

  // Throws std::logic_error if the value is not a T.
  template <class T>
  const T& value() const {
    if (!has_type(*node_, typeid(T))) throw_wrong_type(*node_, typeid(T));
    return *static_cast<const T*>(value_);
  }

  // Null if the value is not a T.
  template <class T>
  const T* value_if() const {
    return has_type(*node_, typeid(T)) ? static_cast<const T*>(value_) : nullptr;
  }

 private:
  const internal::Node* node_;
  const void* value_;
};

}  // namespace magazine
