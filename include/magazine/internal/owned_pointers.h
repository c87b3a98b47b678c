// What smart pointers own, and when they do not tell.

#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <typeinfo>

#include "magazine/internal/ownership.h"
#include "magazine/internal/walk.h"

namespace magazine::internal {

// Hidden, or g++ would make it a unique symbol, and a plug-in could not be unloaded.
template <class T>
[[gnu::visibility("hidden")]] inline std::atomic<const std::type_info*> known_type_of{nullptr};

// An object of a derived class may be of any size.
template <class Pointer, class T>
void check_dynamic_type([[maybe_unused]] T& object) {
  if constexpr (std::is_polymorphic_v<T> && !std::is_final_v<T>) {
    using Class = std::remove_cv_t<T>;
    note_if_derived(typeid(Pointer), &typeid(object), typeid(std::type_identity<Class>),
                    known_type_of<Class>);
  }
}

template <Weighable T>
struct Owned<std::unique_ptr<T>> : Holds<T> {
  static size_t bytes(const std::unique_ptr<T>& pointer) {
    if (!pointer) return 0;
    check_dynamic_type<std::unique_ptr<T>>(*pointer);
    return malloc_bytes(sizeof(T)) + bytes_owned_by(*pointer);
  }
};

template <class T, class... Types>
inline constexpr bool kIsAnyOf = (std::is_same_v<T, Types> || ...);

template <Weighable T>
struct Owned<std::shared_ptr<T>> : NeedsWalk {
  static size_t bytes(const std::shared_ptr<T>& pointer) {
    if (!pointer || !is_new(pointer)) return 0;
    if (is_buffer(pointer)) note_unsized(typeid(pointer));
    check_dynamic_type<std::shared_ptr<T>>(*pointer);
    // As make_shared() lays it out, behind a table's address and two counts.
    constexpr size_t kHeaderBytes = (kIsLibcxx ? 3 : 2) * sizeof(void*);
    return malloc_bytes(kHeaderBytes + sizeof(T)) + bytes_owned_by(*pointer);
  }

 private:
  static bool is_new(const std::shared_ptr<T>& pointer) {
    if constexpr (std::is_polymorphic_v<T>) {
      // The same object, through whichever of its bases.
      return is_first_sight(dynamic_cast<const volatile void*>(pointer.get()), 0, pointer);
    } else {
      return is_first_sight(pointer.get(), sizeof(T), pointer);
    }
  }

  // Whether it points to the first of many. Nobody shares one byte; else only the deleter can tell.
  static bool is_buffer([[maybe_unused]] const std::shared_ptr<T>& pointer) {
    using Item = std::remove_cv_t<T>;
    if constexpr (kIsAnyOf<Item, char, signed char, unsigned char, std::byte, char8_t, char16_t,
                           char32_t, wchar_t>) {
      return true;
    } else if constexpr (std::is_arithmetic_v<Item>) {
      return deletes_array(pointer) || std::get_deleter<void (*)(void*)>(pointer) != nullptr ||
             std::get_deleter<void (*)(void*) noexcept>(pointer) != nullptr;
    } else if constexpr (kScale<Item> == Scale::kOwnsNothing) {
      return deletes_array(pointer);
    } else {
      return false;
    }
  }

  static bool deletes_array(const std::shared_ptr<T>& pointer) {
    return std::get_deleter<std::default_delete<std::remove_cv_t<T>[]>>(pointer) != nullptr;
  }
};

template <class T>
struct Owned<std::weak_ptr<T>> : OwnsNothing<std::weak_ptr<T>> {};

}  // namespace magazine::internal
