#include "store/spare_nodes.h"

#include <bit>
#include <cstdint>
#include <new>

#include "absl/base/config.h"
#include "base/processor.h"

#ifdef ABSL_HAVE_ADDRESS_SANITIZER
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(address, bytes)
#endif

namespace magazine::internal {

SpareNodes::~SpareNodes() {
  for (size_t bytes = 0; bytes_ != 0; bytes += alignof(Node)) {
    while (void* memory = take(bytes)) ::operator delete(memory);
  }
}

void* SpareNodes::take(size_t bytes) noexcept {
  if (bytes > kLargest) return nullptr;
  Piece*& first = by_size_[bytes / alignof(Node)];
  Piece* piece = first;
  if (piece == nullptr) return nullptr;
  ASAN_UNPOISON_MEMORY_REGION(piece, bytes);
  bytes_ -= bytes;
  first = piece->next;
  prefetch_for_write(first);  // It may be null.
  prefetch_for_write(std::bit_cast<void*>(std::bit_cast<uintptr_t>(first) + bytes - 1));
  return piece;
}

bool SpareNodes::try_keep(void* memory, size_t bytes) noexcept {
  if (bytes > kLargest || bytes_ + bytes > most_bytes_) return false;
  Piece*& first = by_size_[bytes / alignof(Node)];
  first = ::new (memory) Piece{first};
  bytes_ += bytes;
  ASAN_POISON_MEMORY_REGION(first + 1, bytes - sizeof(Piece));
  return true;
}

}  // namespace magazine::internal
