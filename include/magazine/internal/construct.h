// Adapters from typed values and callbacks to the engine's untyped storage.

#pragma once

#include <functional>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/internal/engine.h"

namespace magazine::internal {

template <class V, class... Args>
void construct(void* place, Args&&... args) {
  if constexpr (std::is_scalar_v<V> && sizeof...(Args) == 1) {
    // The cast keeps `put(key, 1)` into a Cache<uint64_t> free of conversion warnings.
    ::new (place) V(static_cast<V>(args)...);
  } else if constexpr (std::is_aggregate_v<V> && !std::is_constructible_v<V, Args...>) {
    ::new (place) V{std::forward<Args>(args)...};
  } else {
    // As the standard containers do it, which also leaves argument conversions to the caller.
    std::construct_at(static_cast<V*>(place), std::forward<Args>(args)...);
  }
}

template <class T>
inline constexpr bool kIsStatusOr = false;
template <class T>
inline constexpr bool kIsStatusOr<absl::StatusOr<T>> = true;

// Constructs a V exactly when it returns OK.
template <class V, class Loader>
absl::Status construct_from_loader(void* place, Loader&& loader) {
  using Result = std::remove_cvref_t<std::invoke_result_t<Loader>>;
  if constexpr (std::is_same_v<Result, V>) {
    ::new (place) V(std::invoke(std::forward<Loader>(loader)));  // No move, so V may be immovable.
  } else if constexpr (kIsStatusOr<Result>) {
    Result result = std::invoke(std::forward<Loader>(loader));
    if (!result.ok()) return std::move(result).status();
    construct<V>(place, *std::move(result));
  } else if constexpr (std::is_same_v<Result, absl::Status>) {
    const absl::Status status = std::invoke(std::forward<Loader>(loader));
    return status.ok() ? absl::InternalError("magazine: the loader returned no value") : status;
  } else {
    static_assert(std::is_convertible_v<Result, V>, "a loader returns V or absl::StatusOr<V>");
    construct<V>(place, std::invoke(std::forward<Loader>(loader)));
  }
  return absl::OkStatus();
}

template <class V>
Weigher untyped(std::function<uint64_t(const V&)> weigher) {
  if (!weigher) return nullptr;
  return [weigher = std::move(weigher)](const void* value) {
    return weigher(*static_cast<const V*>(value));
  };
}

template <class V>
RemovalCallback untyped(std::function<void(const Key&, V&, Cause)> callback) {
  if (!callback) return nullptr;
  return [callback = std::move(callback)](const Key& key, void* value, Cause cause) {
    callback(key, *static_cast<V*>(value), cause);
  };
}

}  // namespace magazine::internal
