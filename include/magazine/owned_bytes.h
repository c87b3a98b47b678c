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

#include "magazine/internal/owned_json.h"
#include "magazine/internal/owned_std.h"
#include "magazine/internal/ownership.h"

namespace magazine {

// The sum of the allocations that these own, each as malloc rounds it. sizeof is not included.
//
// It knows trivially copyable types, which own nothing, strings, the standard containers, optional,
// variant, pair, tuple, smart pointers and nlohmann::json. A shared_ptr counts all that it points
// to, whoever else shares it. An Entry counts nothing, since its own cache is charged for it.
template <internal::NoProbe... T>
size_t owned_bytes(const T&... values) {
  static_assert((internal::kIsWeighable<T> && ...),
                "magazine: give this type, or what it contains, a member `size_t owned_bytes() "
                "const` or a free function `size_t owned_bytes(const T&)`");
  if constexpr ((internal::kIsWeighable<T> && ...)) {
    return (size_t{0} + ... + internal::bytes_owned_by(values));
  } else {
    return 0;
  }
}

}  // namespace magazine
