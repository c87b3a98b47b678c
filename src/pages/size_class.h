// Sizes in some unit, rounded up to sixteen classes for each doubling.

#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

namespace magazine::internal {

// `units` is at least 1.
constexpr uint32_t size_class_of(size_t units) {
  const auto shift = static_cast<uint32_t>(std::max<size_t>(std::bit_width(units - 1), 5) - 5);
  return (16 * shift) + static_cast<uint32_t>((units - 1) >> shift);
}

constexpr size_t largest_in_class(uint32_t size_class) {
  const uint32_t shift = std::max(size_class / 16, 1U) - 1;
  return size_t{size_class - (16 * shift) + 1} << shift;
}

static_assert(largest_in_class(size_class_of(32)) == 32 &&
              largest_in_class(size_class_of(33)) == 34 &&
              largest_in_class(size_class_of(1000)) == 1024);

}  // namespace magazine::internal
