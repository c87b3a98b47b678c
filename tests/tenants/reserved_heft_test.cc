// Changing a reservation while its cache is in use.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <stdexcept>

#include "magazine/pool.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

class ReservedHeftTest : public testing::Test {
 protected:
  void TearDown() override { EXPECT_STREQ(broken_invariant(pool), nullptr); }

  void add(Cache<int>& to, int count) {
    for (int i = 0; i < count; ++i) to.put(++last_key, 0, 1);
  }

  int last_key = 0;
  Pool pool{{.max_heft = 100}};
  Cache<int> cache = pool.cache<int>("cache");
  Cache<int> child = cache.cache("child");
  Cache<int> other = pool.cache<int>("other");
};

TEST_F(ReservedHeftTest, ItProtectsWhatTheCacheAndItsSubCachesHaveOrGet) {
  add(cache, 10);
  add(child, 10);
  cache.set_reserved_heft(30);
  EXPECT_EQ(cache.stats().reserved_heft, 30U);
  add(other, 200);
  EXPECT_EQ(cache.heft(), 20U);
  add(child, 40);
  add(other, 200);
  EXPECT_EQ(cache.heft(), 30U);
  cache.set_reserved_heft(5);
  add(other, 200);
  EXPECT_EQ(cache.heft(), 5U);
  cache.set_reserved_heft(0);
  add(other, 200);
  EXPECT_EQ(cache.heft(), 0U);
}

TEST_F(ReservedHeftTest, ItIsRefusedWhereTheOptionWouldBe) {
  cache.set_reserved_heft(60);
  EXPECT_THAT([&] { other.set_reserved_heft(41); },
              testing::ThrowsMessage<std::invalid_argument>(testing::HasSubstr("reserved_heft")));
  EXPECT_EQ(other.stats().reserved_heft, 0U);
  other.set_max_heft(10);
  EXPECT_THROW(other.set_reserved_heft(11), std::invalid_argument);
  other.set_reserved_heft(10);
  EXPECT_THROW(child.set_reserved_heft(91), std::invalid_argument);
}

TEST_F(ReservedHeftTest, WhatItReplacesOrCoversIsNotCountedTwice) {
  child.set_reserved_heft(70);
  cache.set_reserved_heft(80);
  cache.set_reserved_heft(100);
  EXPECT_THROW(other.set_reserved_heft(1), std::invalid_argument);
  cache.set_reserved_heft(10);
  other.set_reserved_heft(30);
  EXPECT_THROW(other.set_reserved_heft(31), std::invalid_argument);
}

TEST_F(ReservedHeftTest, LoweringItEvictsWhatStoodOverALimit) {
  cache.set_reserved_heft(80);
  add(child, 80);
  pool.set_max_heft(20);
  EXPECT_EQ(pool.heft(), 80U);
  cache.set_reserved_heft(50);
  EXPECT_EQ(pool.heft(), 50U);
}

TEST_F(ReservedHeftTest, AClosedCacheReservesNothing) {
  cache.close();
  cache.set_reserved_heft(100);
  EXPECT_NO_THROW(other.set_reserved_heft(100));
}

}  // namespace
}  // namespace magazine::test
