// Adapters from typed values and callbacks to the engine's untyped storage.

#pragma once

#include <functional>
#include <memory>
#include <new>
#include <stdexcept>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/internal/conversion.h"
#include "magazine/internal/engine.h"

namespace magazine::internal {

// The size of a Bytes is not known beforehand, so its place is the Draft that is to make it.
template <class... Args>
void construct_bytes(Draft& draft, Args&&... args) {
  if constexpr (sizeof...(Args) != 1) {
    make_bytes(draft, std::string_view(std::forward<Args>(args)...));
  } else if constexpr ((kIsBytes<Args> && ...)) {
    make_bytes(draft, args.view()...);
  } else {
    if constexpr ((std::is_pointer_v<std::remove_cvref_t<Args>> && ...)) {
      if (!(args, ...)) throw std::invalid_argument("magazine: the value is null");
    }
    make_bytes(draft, std::forward<Args>(args)...);
  }
}

template <class V, class... Args>
void construct(void* place, Args&&... args) {
  if constexpr (sizeof...(Args) == 1) check_not_mistaken_for_bool<Args..., V>();
  if constexpr (kIsBytes<V>) {
    construct_bytes(*static_cast<Draft*>(place), std::forward<Args>(args)...);
  } else if constexpr (std::is_scalar_v<V> && sizeof...(Args) == 1) {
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
Terms terms_of(const Item<T>& item) {
  return {item.heft, item.max_age, item.refresh_after,
          item.tags.empty() ? nullptr : make_tags(item.tags), true};
}

// Passes a value to `accept`. If it is in an Item, the rest of that goes to `terms`.
template <class V, class T, class Accept>
void unpack(T&& given, Terms& terms, Accept accept) {
  if constexpr (ItemFor<T, V>) {
    terms = terms_of(given);
    accept(std::forward<T>(given).value);
  } else {
    accept(std::forward<T>(given));
  }
}

template <class V, class T>
void construct_given(void* place, Terms& terms, T&& given) {
  if constexpr (ItemFor<T, V>) check_loaded_value<T, V>();
  unpack<V>(std::forward<T>(given), terms,
            [place]<class U>(U&& value) { construct<V>(place, std::forward<U>(value)); });
}

// Calls `loader` and passes its value to `accept`, or else returns its failure.
template <class V, class Loader, class Accept>
absl::Status run_loader(Loader&& loader, Accept accept) {
  using Returned = std::invoke_result_t<Loader>;
  using Result = std::remove_cvref_t<Returned>;
  if constexpr (kIsStatusOr<Result> && !std::is_same_v<Result, V>) {
    check_loaded_value<typename Result::value_type, V>();
    Result result = std::invoke(std::forward<Loader>(loader));
    if (!result.ok()) return std::move(result).status();
    accept(*std::move(result));
  } else if constexpr (std::is_same_v<Result, absl::Status>) {
    const absl::Status status = std::invoke(std::forward<Loader>(loader));
    return status.ok() ? absl::InternalError("magazine: the loader returned no value") : status;
  } else {
    check_loaded_value<Returned, V>();
    accept(std::invoke(std::forward<Loader>(loader)));
  }
  return absl::OkStatus();
}

// Constructs a V exactly when it returns OK.
template <class V, class Loader>
absl::Status construct_from_loader(void* place, Terms& terms, Loader&& loader) {
  using Result = std::remove_cvref_t<std::invoke_result_t<Loader>>;
  if constexpr (std::is_same_v<Result, V> && !kIsBytes<V>) {
    ::new (place) V(std::invoke(std::forward<Loader>(loader)));  // No move, so V may be immovable.
    return absl::OkStatus();
  } else {
    static_assert(
        kIsStatusOr<Result> || std::is_same_v<Result, absl::Status> || ValueFor<Result, V>,
        "magazine: a loader returns V or absl::StatusOr<V>");
    return run_loader<V>(std::forward<Loader>(loader), [&]<class T>(T&& given) {
      construct_given<V>(place, terms, std::forward<T>(given));
    });
  }
}

// For the function of an update(), which cannot fail.
template <class V, class F>
void construct_from_old(void* place, Terms& terms, F& f, const V* old) {
  using Result = std::invoke_result_t<F&, const V*>;
  if constexpr (std::is_same_v<Result, V>) {
    ::new (place) V(std::invoke(f, old));
  } else {
    static_assert(ValueFor<Result, V>, "magazine: the function of an update returns V or Item<V>");
    check_loaded_value<Result, V>();
    construct_given<V>(place, terms, std::invoke(f, old));
  }
}

// Converting to a StatusOr could take `value` for a status. Its in_place constructor would not, but
// no spelling of that tag suits every Abseil release.
template <class V, class T>
absl::StatusOr<V> ok_value(T&& value) {
  absl::StatusOr<V> result;
  result.emplace(std::forward<T>(value));
  return result;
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
