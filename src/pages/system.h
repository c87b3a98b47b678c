// Pages from the kernel, and what the sanitizers have to be told of them.

#pragma once

#include <cstddef>

// NOLINTBEGIN(*-reserved-identifier,*-identifier-naming): the sanitizer's own names. They are weak,
// since a program under AddressSanitizer may link a copy of this library that was built without it.
extern "C" [[gnu::weak, gnu::visibility("default")]] void __asan_poison_memory_region(
    const volatile void* address, size_t bytes);
extern "C" [[gnu::weak, gnu::visibility("default")]] void __asan_unpoison_memory_region(
    const volatile void* address, size_t bytes);
// NOLINTEND(*-reserved-identifier,*-identifier-naming)

namespace magazine::internal {

size_t system_page_size() noexcept;
inline size_t whole_pages(size_t bytes) noexcept {
  return (bytes + system_page_size() - 1) & -system_page_size();
}

// Null if the system refuses. `alignment` is a power of two, and both are whole pages.
char* map_pages(size_t bytes, size_t alignment) noexcept;
void unmap_pages(char* start, size_t bytes) noexcept;

// Makes them resident in one call, which is cheaper than a fault for each. It may do nothing.
void populate_pages(char* start, size_t bytes) noexcept;

// They stay mapped, and are no longer resident.
void release_pages(char* start, size_t bytes) noexcept;

// AddressSanitizer reports any access to poisoned bytes.
inline void poison(const void* start, size_t bytes) noexcept {
  if (__asan_poison_memory_region != nullptr) __asan_poison_memory_region(start, bytes);
}
inline void unpoison(const void* start, size_t bytes) noexcept {
  if (__asan_unpoison_memory_region != nullptr) __asan_unpoison_memory_region(start, bytes);
}

}  // namespace magazine::internal
