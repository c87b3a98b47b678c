// Which conversions may make a cached value. C++ allows some that keep nothing of their source.

#pragma once

#include <atomic>
#include <concepts>
#include <cstddef>
#include <optional>
#include <ranges>
#include <string_view>
#include <type_traits>

#include "absl/status/statusor.h"
#include "magazine/bytes.h"
#include "magazine/item.h"

namespace magazine::internal {

// The best match for `{}`, which could otherwise be a class's options or an object to move from.
enum class EmptyBraces : bool {};

template <class T>
inline constexpr bool kIsStatusOr = false;
template <class T>
inline constexpr bool kIsStatusOr<absl::StatusOr<T>> = true;

template <class T>
inline constexpr bool kIsItem = false;
template <class T>
inline constexpr bool kIsItem<Item<T>> = true;

// An Item that describes a value of the cache, and is not one itself.
template <class T, class V>
concept ItemFor = kIsItem<std::remove_cvref_t<T>> && !std::is_same_v<std::remove_cvref_t<T>, V>;

template <class T, class V>
concept ConvertsTo = (kIsBytes<V> && BytesSource<T>) || std::convertible_to<T, V>;

// What a braced list makes, where a V is wanted.
template <class V>
using Braced = std::conditional_t<kIsBytes<V>, std::string_view, V>;

template <class T, class V>
concept PlainValueFor = !ItemFor<T, V> && ConvertsTo<T, V>;

template <class T, class V>
concept InitialValueFor = ConvertsTo<T, V> || (kIsBytes<V> && ItemFor<T, V>);

template <class T, class V>
concept ValueFor = ItemFor<T, V> || PlainValueFor<T, V>;

template <class V>
inline constexpr bool kHoldsBool = std::is_same_v<V, bool>;
template <class V>
inline constexpr bool kHoldsBool<const V> = kHoldsBool<V>;
template <class V>
inline constexpr bool kHoldsBool<std::optional<V>> = kHoldsBool<V>;
template <class V>
inline constexpr bool kHoldsBool<std::atomic<V>> = kHoldsBool<V>;
template <class V>
inline constexpr bool kHoldsBool<absl::StatusOr<V>> = kHoldsBool<V>;

// Unary plus also finds arrays, functions and lambdas without captures.
template <class T>
concept PointerLike = std::is_member_pointer_v<std::remove_cvref_t<T>> ||
                      requires(T&& value) { requires std::is_pointer_v<decltype(+value)>; };

// V would record only whether a pointer, function or optional is null.
template <class From, class V>
concept MistakenForBool =
    kHoldsBool<V> && std::is_constructible_v<V, From> &&
    (PointerLike<From> ||
     (std::is_class_v<std::decay_t<From>> && !std::is_convertible_v<From, V> &&
      std::is_constructible_v<bool, From> && !std::is_convertible_v<From, bool>));

// As std::any does, so that converting to V says nothing about a type.
template <class V>
concept TakesAnything = std::is_convertible_v<std::type_identity<V>, V>;

template <class T>
concept Number = std::is_arithmetic_v<std::decay_t<T>> || std::is_enum_v<std::decay_t<T>>;

// An explicit constructor will do, as from a string_view to a string, but not from a number, which
// it may take for a size.
template <class From, class V>
concept KeepsItsMeaning =
    ConvertsTo<From, V> || std::is_convertible_v<From, V> || (Number<From> && Number<V>) ||
    (!Number<From> && !std::is_convertible_v<From, size_t> && std::is_class_v<V> &&
     std::is_constructible_v<V, From>);

template <class Result>
struct Payload : std::type_identity<Result> {};
template <class T>
struct Payload<absl::StatusOr<T>> : std::type_identity<T> {};

// What LruMap::set_if_null() calls rather than stores.
template <class F, class V>
concept LoaderOf =
    std::invocable<F> &&
    (ItemFor<typename Payload<std::remove_cvref_t<std::invoke_result_t<F>>>::type, V> ||
     std::constructible_from<absl::StatusOr<V>, std::invoke_result_t<F>> ||
     (TakesAnything<V> && kIsStatusOr<std::remove_cvref_t<std::invoke_result_t<F>>>));

// A function that was meant as a loader, but would be stored without being called.
template <class F, class K, class V>
concept MistakenForValue =
    !LoaderOf<F, V> && (MistakenForBool<F, V> || (TakesAnything<V> && std::invocable<F, const K&>));

// V would point into a temporary, as a string_view of a string does.
template <class From, class V>
concept LeftDangling = std::ranges::enable_borrowed_range<V> && std::ranges::range<From> &&
                       !std::ranges::borrowed_range<From>;

template <class From, class V>
concept LostInConversion = MistakenForBool<From, V> || LeftDangling<From, V>;

// A std::function<absl::StatusOr<V>(Arg)> would convert the result in silence.
template <class F, class Arg, class V>
concept ResultLostInConversion =
    LostInConversion<typename Payload<std::invoke_result_t<F&, Arg>>::type, V>;

template <class From, class V>
constexpr void check_not_mistaken_for_bool() {
  static_assert(!MistakenForBool<From, V>,
                "magazine: a pointer, function or optional would be stored as true or false");
}

// For what a loader returns, or what its StatusOr holds.
template <class From, class V>
  requires(!ItemFor<From, V>)
constexpr void check_loaded_value() {
  check_not_mistaken_for_bool<From, V>();
  static_assert(MistakenForBool<From, V> || KeepsItsMeaning<From, V>,
                "magazine: a loader returns V or absl::StatusOr<V>");
  static_assert(!LeftDangling<From, V>, "magazine: the cached view would outlive what was loaded");
}

template <class From, class V>
  requires ItemFor<From, V>
constexpr void check_loaded_value() {
  check_loaded_value<decltype((std::declval<From>().value)), V>();
}

}  // namespace magazine::internal
