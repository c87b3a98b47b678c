#include "store/spare_nodes.h"

#include <gtest/gtest.h>

#include "absl/base/config.h"
#include "support/allocations.h"

namespace magazine::internal {
namespace {

TEST(SpareNodes, GiveBackOnlyPiecesOfTheSizeAsked) {
  SpareNodes spares;
  spares.set_most_bytes(24 << 10);
  void* piece = ::operator new(72);
  ASSERT_TRUE(spares.try_keep(piece, 72));
  EXPECT_EQ(spares.take(80), nullptr);
  EXPECT_EQ(spares.take(72), piece);
  EXPECT_EQ(spares.take(72), nullptr);
  ::operator delete(piece);
}

TEST(SpareNodes, KeepLittleAndFreeItAtTheEnd) {
  const int64_t before = test::live_bytes();
  {
    SpareNodes spares;
    spares.set_most_bytes(24 << 10);
    for (size_t i = 0; i < 10'000; ++i) {
      const size_t bytes = 56 + (8 * (i % 40));
      void* piece = ::operator new(bytes);
      if (!spares.try_keep(piece, bytes)) ::operator delete(piece);
    }
    EXPECT_GT(test::live_bytes() - before, 16 << 10);
    EXPECT_LT(test::live_bytes() - before, 48 << 10);
  }
  EXPECT_EQ(test::live_bytes(), before);
}

#ifdef ABSL_HAVE_ADDRESS_SANITIZER
TEST(SpareNodesDeathTest, StayOutOfBoundsForAddressSanitizer) {
  SpareNodes spares;
  spares.set_most_bytes(24 << 10);
  auto* node = ::new (::operator new(72)) Node;
  ASSERT_TRUE(spares.try_keep(node, 72));
  EXPECT_DEATH(node->add_references(1), "use-after-poison");
}
#endif

}  // namespace
}  // namespace magazine::internal
