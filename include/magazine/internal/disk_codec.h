// Adapters from a cache's encode and decode to the untyped Disk.

#pragma once

#include <concepts>
#include <functional>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/bytes.h"
#include "magazine/internal/construct.h"

namespace magazine::internal {

// A Bytes exists only in an entry, so a string stands for one that is on its way there.
template <class V>
using Decoded = std::conditional_t<kIsBytes<V>, std::string, V>;

template <class V>
concept SavedAsIs = kIsBytes<V> || std::same_as<V, std::string>;

// A view would dangle once the JSON had gone.
template <class V>
concept SavedAsCbor =
    !SavedAsIs<V> && !std::is_pointer_v<V> && !std::same_as<V, std::string_view> &&
    requires(const V& value, const nlohmann::json& json) {
      nlohmann::json(value);
      json.template get<V>();
    };

// Both calls may throw.
class Codec {
 public:
  virtual ~Codec() = default;

  // The bytes are the value's own, or in `scratch`.
  virtual std::string_view encode(const void* value, std::string& scratch) const = 0;

  // Constructs the value at what `place` gives, unless that is null.
  virtual absl::Status decode(std::string_view bytes, absl::FunctionRef<void*()> place) const = 0;
};

template <class V>
class CodecOf final : public Codec {
 public:
  using Encode = std::function<std::string(const V&)>;
  using Decode = std::function<absl::StatusOr<Decoded<V>>(std::string_view)>;

  CodecOf(Encode encode, Decode decode) : encode_(std::move(encode)), decode_(std::move(decode)) {
    if (!SavedAsIs<V> && !SavedAsCbor<V> && !(encode_ && decode_)) {
      throw std::invalid_argument(
          "magazine: to attach this cache to a Disk, give both encode and decode, or make its "
          "values convert to and from nlohmann::json");
    }
  }

  std::string_view encode(const void* untyped, std::string& scratch) const override {
    const V& value = *static_cast<const V*>(untyped);
    if (encode_) return scratch = encode_(value);
    if constexpr (SavedAsIs<V>) return {value.data(), value.size()};
    if constexpr (SavedAsCbor<V>) nlohmann::json::to_cbor(nlohmann::json(value), scratch);
    return scratch;
  }

  absl::Status decode(std::string_view bytes, absl::FunctionRef<void*()> place) const override {
    const auto accept = [place]<class T>(T&& value) {
      if (void* at = place()) construct<V>(at, std::forward<T>(value));
    };
    if (decode_) {
      absl::StatusOr<Decoded<V>> value = decode_(bytes);
      if (!value.ok()) return std::move(value).status();
      accept(*std::move(value));
    } else if constexpr (SavedAsIs<V>) {
      accept(bytes);
    } else if constexpr (SavedAsCbor<V>) {
      accept(nlohmann::json::from_cbor(bytes.begin(), bytes.end()).template get<V>());
    }
    return absl::OkStatus();
  }

 private:
  const Encode encode_;
  const Decode decode_;
};

}  // namespace magazine::internal
