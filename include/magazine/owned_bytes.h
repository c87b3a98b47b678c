// How much heap memory a value owns. A byte pool charges each entry this much, plus its own bytes.
//
//   struct User {
//     std::string name;
//     std::vector<std::string> roles;
//     size_t owned_bytes() const { return magazine::owned_bytes(name, roles); }
//   };
//
// For a type that you cannot change, declare a free function before the cache is made. It may be in
// the type's namespace, or, unless it is a template, in namespace magazine or the global one.
//
//   size_t owned_bytes(const lib::Image& image) { return image.width() * image.height() * 4; }

#pragma once

#include "magazine/internal/abi.h"

#include <cstddef>

#include "magazine/internal/owned_abseil.h"
#include "magazine/internal/owned_json.h"
#include "magazine/internal/owned_pointers.h"
#include "magazine/internal/owned_std.h"
#include "magazine/internal/ownership.h"
#include "magazine/internal/walk.h"

namespace magazine {

// The sum of the allocations that these own, each as malloc rounds it. sizeof is not included.
//
// It knows trivially copyable types, which own nothing, strings, the standard containers, optional,
// variant, pair, tuple, smart pointers, nlohmann::json, and Abseil's containers, Cord, Status and
// StatusOr. An Entry counts nothing, since its own cache is charged for it.
//
// A shared_ptr counts all that it points to, whoever else shares it, but only once within a value:
// that is, within the outermost call and all that your functions make from it. So a value may have
// cycles of them, and may be millions of levels deep. Your functions must not suspend a fiber.
//
// A shared_ptr to a buffer counts one item, and a pointer to a base counts the base's sizeof. A
// cache that has to rely on such a count says so once, on standard error.
template <internal::NoProbe... T>
size_t owned_bytes(const T&... values) {
  static_assert((internal::kIsWeighable<T> && ...),
                "magazine: give this type, or what it contains, a member `size_t owned_bytes() "
                "const` or a free function `size_t owned_bytes(const T&)`");
  if constexpr (!(internal::kIsWeighable<T> && ...)) {
    return 0;
  } else if constexpr (internal::Holds<T...>::kNeedsWalk) {
    return internal::join_walk(
        [&] { return (size_t{0} + ... + internal::bytes_owned_by(values)); });
  } else {
    return (size_t{0} + ... + internal::bytes_owned_by(values));
  }
}

}  // namespace magazine
