// XXH3 compiled for AVX2, which is twice as fast on long values. On x86-64, only a processor that
// has AVX2 may call it.

#pragma once

// Nothing with inline functions, or the linker could choose their AVX2 copies for all callers.
#include <cstddef>
#include <cstdint>

namespace magazine::internal::disk {

uint64_t digest_with_avx2(const char* bytes, size_t size, uint64_t seed) noexcept;

}  // namespace magazine::internal::disk
