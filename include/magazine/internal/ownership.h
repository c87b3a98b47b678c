// How owned_bytes() finds the way to weigh a type. Every Cache<V> asks about its V, so no type may
// be an error here: one that is not known just has no Owned<T>::bytes().

#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <type_traits>
#include <utility>

// It lets argument-dependent lookup reach the global namespace.
struct MagazineGlobalLookup;

namespace magazine {

// Likewise for this one.
struct OwnedBytesLookup;

namespace internal {

// What an allocation of this size really takes. Zero for zero.
size_t malloc_bytes(size_t requested) noexcept;

#ifdef _LIBCPP_VERSION
inline constexpr bool kIsLibcxx = true;
#else
inline constexpr bool kIsLibcxx = false;
#endif

// Stands for a T in a call that is to find free functions in all three namespaces.
template <class T, class = OwnedBytesLookup, class = MagazineGlobalLookup>
struct OwnerProbe {
  operator const T&() const { return *value; }  // NOLINT(google-explicit-constructor)
  // Any absl::StatusOr can be made from what converts to a Status. This ties with that constructor,
  // so that a function for a StatusOr is not taken for one for a Status.
  template <class StatusOr>
    requires std::is_same_v<decltype(std::declval<const StatusOr&>().status()), const T&>
  operator StatusOr() && = delete;

  const T* value;
};

template <class T>
inline constexpr bool kIsProbe = false;
template <class T>
inline constexpr bool kIsProbe<OwnerProbe<T>> = true;
template <class T>
concept NoProbe = !kIsProbe<T>;

namespace lookup {

// It ties with magazine::owned_bytes(), so that a call is valid only if it finds a user's function.
template <NoProbe... T>
void owned_bytes(const T&...) = delete;

// The direct call finds templates, and the probe finds the other two namespaces.
template <class T>
auto ask(const T& value, int /*preferred*/) -> decltype(size_t{} + owned_bytes(value)) {
  return owned_bytes(value);
}
template <class T>
auto ask(const T& value, ...) -> decltype(size_t{} + owned_bytes(OwnerProbe<T>{})) {
  return owned_bytes(OwnerProbe<T>{std::addressof(value)});
}

}  // namespace lookup

// Variables and not concepts, whose answer may not change once an incomplete type is completed.
template <class T, class = void>
inline constexpr bool kIsComplete = false;
template <class T>
inline constexpr bool kIsComplete<T, std::void_t<decltype(sizeof(T))>> = true;

template <class T, class = void>
inline constexpr bool kHasFunction = false;
template <class T>
inline constexpr bool
    kHasFunction<T, std::void_t<decltype(lookup::ask(std::declval<const T&>(), 0))>> = true;

template <class T>
concept HasMember = requires(const T& value) {
  { value.owned_bytes() } -> std::integral;
};

// Specialised in owned_*.h for the types that the library knows.
template <class T>
struct Owned {};

enum class Scale : uint8_t { kNone, kMember, kFunction, kOwnsNothing, kKnown };

template <class T>
constexpr Scale scale_for() {
  if constexpr (!kIsComplete<T>) {
    return Scale::kNone;
  } else if constexpr (HasMember<T>) {
    return Scale::kMember;
  } else if constexpr (kHasFunction<T>) {
    return Scale::kFunction;
  } else if constexpr (requires { &Owned<T>::bytes; }) {
    return Scale::kKnown;
  } else {
    return std::is_trivially_copyable_v<T> ? Scale::kOwnsNothing : Scale::kNone;
  }
}

template <class T>
inline constexpr Scale kScale = scale_for<std::remove_cv_t<T>>();
template <class T>
inline constexpr Scale kScale<T&> = Scale::kOwnsNothing;
template <class T>
inline constexpr bool kIsWeighable = kScale<T> != Scale::kNone;
template <class T>
concept Weighable = kIsWeighable<T>;

// Whether a T may share an allocation, recurse, or hide its size, and so must be weighed within a
// walk. See walk.h. A user's function may do any of them.
template <class T>
constexpr bool needs_walk() {
  if constexpr (kScale<T> == Scale::kKnown) {
    return Owned<std::remove_cv_t<T>>::kNeedsWalk;
  } else {
    return kScale<T> == Scale::kMember || kScale<T> == Scale::kFunction;
  }
}

// Each Owned<T> derives from one of these.
template <class... Parts>
struct Holds {
  static constexpr bool kNeedsWalk = (needs_walk<Parts>() || ...);
};
struct NeedsWalk {
  static constexpr bool kNeedsWalk = true;
};

template <class T>
size_t bytes_owned_by([[maybe_unused]] const T& value) {
  if constexpr (kScale<T> == Scale::kMember) {
    return static_cast<size_t>(value.owned_bytes());
  } else if constexpr (kScale<T> == Scale::kFunction) {
    return static_cast<size_t>(lookup::ask(value, 0));
  } else if constexpr (kScale<T> == Scale::kKnown) {
    return Owned<std::remove_cv_t<T>>::bytes(value);
  } else {
    return 0;
  }
}

template <class Item, class Range>
size_t bytes_in([[maybe_unused]] const Range& range) {
  size_t bytes = 0;
  if constexpr (kScale<Item> != Scale::kOwnsNothing) {
    for (const Item& item : range) bytes += bytes_owned_by(item);
  }
  return bytes;
}

// A member that is a reference owns nothing.
template <class Member, class T>
size_t bytes_of_member(const T& value) {
  return std::is_reference_v<Member> ? 0 : bytes_owned_by(value);
}

template <class T>
bool is_inside(const void* address, const T& object) {
  const std::less<const void*> before;
  return !before(address, std::addressof(object)) && before(address, std::addressof(object) + 1);
}

template <class T>
struct OwnsNothing : Holds<> {
  static size_t bytes(const T& /*value*/) { return 0; }
};

}  // namespace internal
}  // namespace magazine
