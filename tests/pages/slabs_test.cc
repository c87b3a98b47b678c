#include "pages/slabs.h"

#include <gtest/gtest.h>

#include <utility>
#include <vector>

#include "pages/system.h"

namespace magazine::internal {
namespace {

// Otherwise a thread that is descheduled in an evacuation has the others move cells in circles.
TEST(Slabs, CountNoRoomInASlabThatIsBeingEvacuated) {
  constexpr uint32_t kClass = size_class_of(1024 / Cell::kUnit);
  Runs runs;
  Slabs slabs(runs);
  std::vector<Cell*> cells;
  while (cells.size() < 2000 || slabs.vacant_bytes() != 0) {
    cells.push_back(slabs.take(kClass));
    unpoison(cells.back()->contents(), sizeof(void*));  // For its link, once it is free.
  }

  // The last three slabs have 31 slots each, and lose every second cell.
  for (size_t from_end = 1; from_end <= 90; from_end += 2) {
    slabs.give_back(*std::exchange(cells[cells.size() - from_end], nullptr));
  }
  Slab* first = slabs.begin_evacuation(Slabs::Sparseness::kAny);
  ASSERT_NE(first, nullptr);
  EXPECT_EQ(first->slots, 31);
  EXPECT_EQ(slabs.begin_evacuation(Slabs::Sparseness::kAny), nullptr);
  slabs.end_evacuation(*first);
  Slab* second = slabs.begin_evacuation(Slabs::Sparseness::kAny);
  ASSERT_NE(second, nullptr);
  slabs.end_evacuation(*second);

  for (Cell* cell : cells) {
    if (cell != nullptr) slabs.give_back(*cell);
  }
}

}  // namespace
}  // namespace magazine::internal
