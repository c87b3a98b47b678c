#pragma once

#include <cstdint>

namespace magazine::soak {

// What the kernel has in memory for this process.
int64_t resident_bytes();

// What the program has from malloc and has not freed. Large index tables are mapped instead.
int64_t allocated_bytes();

inline double mebibytes(int64_t bytes) { return static_cast<double>(bytes) / (1 << 20); }

}  // namespace magazine::soak
