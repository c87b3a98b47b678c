#pragma once

#include <cstdint>

namespace magazine::test {

// MAGAZINE_SEED, or a new value for each run. It is printed on first use, so that even a crash
// leaves it in the log.
uint64_t seed();

// `quick` times MAGAZINE_EFFORT, which is 1 unless the long form of the tests is wanted.
int scaled(int quick);

}  // namespace magazine::test
