#include "pages/system.h"

#include <sys/mman.h>
#include <unistd.h>

#include <bit>
#include <cstdint>

#include "base/test_hooks.h"

// NOLINTBEGIN(*-reserved-identifier,*-identifier-naming): the sanitizer's own names.
extern "C" [[gnu::weak]] void __lsan_register_root_region(const void* start, size_t bytes);
extern "C" [[gnu::weak]] void __lsan_unregister_root_region(const void* start, size_t bytes);
// NOLINTEND(*-reserved-identifier,*-identifier-naming)

namespace magazine::internal {

size_t system_page_size() noexcept { return static_cast<size_t>(getpagesize()); }

char* map_pages(size_t bytes, size_t alignment) noexcept {
  const size_t spare = alignment - system_page_size();
  void* memory = refuses_pages() ? MAP_FAILED
                                 : mmap(nullptr, bytes + spare, PROT_READ | PROT_WRITE,
                                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return nullptr;
  const size_t before = -std::bit_cast<uintptr_t>(memory) & (alignment - 1);
  char* start = static_cast<char*>(memory) + before;
  if (before != 0) munmap(memory, before);
  if (before != spare) munmap(start + bytes, spare - before);
  madvise(start, bytes, MADV_NOHUGEPAGE);  // A huge page would make its free parts resident too.
  // A node here may have the only pointer to something of malloc's.
  if (__lsan_register_root_region != nullptr) __lsan_register_root_region(start, bytes);
  return start;
}

void unmap_pages(char* start, size_t bytes) noexcept {
  if (__lsan_unregister_root_region != nullptr) __lsan_unregister_root_region(start, bytes);
  unpoison(start, bytes);
  munmap(start, bytes);
}

void populate_pages([[maybe_unused]] char* start, [[maybe_unused]] size_t bytes) noexcept {
#ifdef MADV_POPULATE_WRITE
  madvise(start, bytes, MADV_POPULATE_WRITE);
#endif
}

void release_pages(char* start, size_t bytes) noexcept { madvise(start, bytes, MADV_DONTNEED); }

}  // namespace magazine::internal
