// Values that are plain bytes, in pages that the pool owns. It moves those that nobody holds, so a
// byte pool of them stays within its limit in resident memory, whatever malloc the program has.
//
//   auto pages = pool.cache<magazine::Bytes>("pages");
//   pages.put("/", render("/"));
//   pages.put("/big", magazine::Bytes::fill(size, [&](std::span<char> place) { read(place); }));
//   if (auto page = pages.hold("/")) respond(page->view());

#pragma once

#include "magazine/internal/abi.h"

#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/base/attributes.h"

namespace magazine {

namespace internal {
class Draft;
}  // namespace internal

// It exists only in an entry, and never moves while that is held. Wherever a call takes a value, or
// a loader or update returns one, a Cache<Bytes> copies whatever converts to std::string_view, or
// another Bytes. It also takes a Fill, or an Item of any of these.
class Bytes {
 public:
  // Bytes that are yet to be written.
  class Fill {
   private:
    friend class Bytes;
    friend class internal::Draft;

    Fill(size_t size, std::function<void(std::span<char>)> write)
        : size_(size), write_(std::move(write)) {}

    size_t size_;
    std::function<void(std::span<char>)> write_;
  };

  // Spares a copy: the cache calls `write` with the place for exactly `size` bytes, and it must set
  // them all. It runs with no lock held, and only if the value is needed. If it throws, nothing is
  // cached. A loader's Fill is written after the loader has returned.
  template <std::invocable<std::span<char>> Write>
  static Fill fill(size_t size, Write write) {
    // A lambda that has captured a vector of unique_ptrs claims that it can be copied.
    if constexpr (std::is_trivially_copy_constructible_v<Write>) {
      return {size, std::move(write)};
    } else {
      return {size, [shared = std::make_shared<Write>(std::move(write))](std::span<char> place) {
                std::invoke(*shared, place);
              }};
    }
  }

  Bytes(const Bytes&) = delete;
  Bytes& operator=(const Bytes&) = delete;

  // Aligned to 8 bytes, and not followed by a NUL.
  const char* data() const noexcept ABSL_ATTRIBUTE_LIFETIME_BOUND {
    return reinterpret_cast<const char*>(this + 1);
  }
  size_t size() const noexcept { return size_; }
  std::string_view view() const noexcept ABSL_ATTRIBUTE_LIFETIME_BOUND { return {data(), size_}; }

 private:
  friend class internal::Draft;

  explicit Bytes(size_t size) noexcept : size_(size) {}

  const size_t size_;
};

namespace internal {

template <class V>
inline constexpr bool kIsBytes = std::is_same_v<std::remove_cvref_t<V>, Bytes>;

template <class T>
concept BytesSource = std::convertible_to<T, std::string_view> || kIsBytes<T> ||
                      std::is_same_v<std::remove_cvref_t<T>, Bytes::Fill>;

}  // namespace internal
}  // namespace magazine
