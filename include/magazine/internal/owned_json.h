// What a nlohmann::json owns.

#pragma once

#include <cstddef>
#include <type_traits>
#include <vector>

#include "magazine/internal/owned_std.h"
#include "magazine/internal/ownership.h"

namespace magazine::internal {

// Known by its members, since its template's parameters differ between versions.
template <class T>
concept JsonValue = std::is_same_v<typename T::value_type, T> && requires {
  typename T::object_t;
  typename T::binary_t;
  typename T::json_pointer;
};

template <JsonValue Json>
struct Owned<Json> : Holds<typename Json::string_t> {
  // Without recursion, since a parsed document may be of any depth.
  static size_t bytes(const Json& root) {
    size_t bytes = 0;
    std::vector<const Json*> pending;
    const auto add = [&](const Json& value) {
      if (value.is_structured()) return pending.push_back(&value);
      if (const auto* text = value.template get_ptr<const typename Json::string_t*>()) {
        bytes += malloc_bytes(sizeof *text) + bytes_owned_by(*text);
      } else if (const auto* binary = value.template get_ptr<const typename Json::binary_t*>()) {
        bytes += malloc_bytes(sizeof *binary) + malloc_bytes(binary->capacity());
      }
    };
    for (add(root); !pending.empty();) {
      const Json& next = *pending.back();
      pending.pop_back();
      if (const auto* array = next.template get_ptr<const typename Json::array_t*>()) {
        bytes += malloc_bytes(sizeof *array) + malloc_bytes(array->capacity() * sizeof(Json));
      } else {
        bytes += bytes_of_object(next.template get_ref<const typename Json::object_t&>());
      }
      for (const Json& value : next) add(value);
    }
    return bytes;
  }

 private:
  template <class Object>
  static size_t bytes_of_object(const Object& object) {
    constexpr size_t kMemberBytes = sizeof(typename Object::value_type);
    size_t bytes = malloc_bytes(sizeof object);
    if constexpr (requires { object.capacity(); }) {
      bytes += malloc_bytes(object.capacity() * kMemberBytes);
    } else {
      bytes += object.size() * malloc_bytes((4 * sizeof(void*)) + kMemberBytes);
    }
    for (const auto& member : object) bytes += bytes_owned_by(member.first);
    return bytes;
  }
};

}  // namespace magazine::internal
