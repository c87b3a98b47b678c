#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engines/leveldb_fixture.h"
#include "engines/workbench.h"
#include "support/allocations.h"

namespace magazine::test {
namespace {

// Each value is the list of the keys whose values have been deleted.
class LevelDbCache : public testing::Test {
 protected:
  leveldb::Cache::Handle* insert(const std::string& key, size_t charge) {
    return cache->Insert(key, &deleted, charge, [](const leveldb::Slice& its_key, void* list) {
      static_cast<std::vector<std::string>*>(list)->push_back(its_key.ToString());
    });
  }

  std::vector<std::string> deleted;
  Pool pool{{.max_heft = 100}};
  std::unique_ptr<leveldb::Cache> cache = make_leveldb_cache(pool, "leveldb");
};

TEST_F(LevelDbCache, DeletesEachValueOnceWithItsKeyAfterItsLastRelease) {
  const std::string binary("a\0\xff", 3);
  leveldb::Cache::Handle* replaced = insert(binary, 10);
  cache->Release(insert(binary, 20));
  EXPECT_EQ(cache->Value(replaced), &deleted);
  EXPECT_EQ(cache->TotalCharge(), 20);
  EXPECT_THAT(pool.audit().to_string(), testing::HasSubstr("key 0x6100ff, heft 10"));
  cache->Erase(binary);
  EXPECT_EQ(cache->Lookup(binary), nullptr);
  EXPECT_THAT(deleted, testing::ElementsAre(binary));
  cache->Release(replaced);
  cache->Release(insert("", 1));
  cache.reset();
  EXPECT_THAT(deleted, testing::ElementsAre(binary, binary, ""));
}

TEST_F(LevelDbCache, CountsAReleaseAsAUse) {
  leveldb::Cache::Handle* first = insert("first", 40);
  cache->Release(insert("second", 40));
  cache->Release(first);
  cache->Release(insert("third", 40));
  EXPECT_THAT(deleted, testing::ElementsAre("second"));
}

TEST_F(LevelDbCache, CountsTheEndOfALongReadAsAUseHoweverLongTheCacheHasRun) {
  leveldb::Cache::Handle* first = insert("first", 40);
  cache->Release(insert("second", 40));
  const auto use = [&](const char* key, int times) {
    for (int i = 0; i < times; ++i) cache->Release(cache->Lookup(key));
  };
  use("first", 100'000);
  use("second", 17);
  cache->Release(first);
  cache->Release(insert("third", 40));
  EXPECT_THAT(deleted, testing::ElementsAre("second"));
}

TEST_F(LevelDbCache, PrunesWhatIsNotHeld) {
  leveldb::Cache::Handle* held = insert("held", 1);
  cache->Release(insert("free", 1));
  cache->Prune();
  EXPECT_THAT(deleted, testing::ElementsAre("free"));
  cache->Release(held);
  EXPECT_NE(cache->NewId(), cache->NewId());
}

TEST_F(LevelDbCache, DeletesWhatAClosedPoolNeverCached) {
  pool.close();
  leveldb::Cache::Handle* handle = insert("late", 1);
  EXPECT_EQ(cache->Value(handle), &deleted);
  cache->Release(handle);
  EXPECT_THAT(deleted, testing::ElementsAre("late"));
}

TEST_F(LevelDbCache, LeavesAValueToItsCallerWhenMemoryRunsOut) {
  leveldb::Cache::Handle* handle = nullptr;
  uint64_t nth = 0;
  for (; handle == nullptr; ++nth) {
    const FailAllocation failure(nth);
    handle = insert("key", 1);
  }
  EXPECT_GT(nth, 1);
  EXPECT_THAT(deleted, testing::IsEmpty());
  cache->Release(handle);
}

TEST_F(LevelDbCache, ALookupAllocatesNothing) {
  cache->Release(insert("key", 1));
  const uint64_t before = allocations();
  for (int i = 0; i < 100; ++i) cache->Release(cache->Lookup("key"));
  EXPECT_EQ(cache->Lookup("absent"), nullptr);
  EXPECT_EQ(allocations(), before);
}

TEST(LevelDb, ReadsThroughThePoolAndOutlivesIt) {
  const DatabaseFolder folder;
  std::optional<Pool> pool(std::in_place, PoolOptions{.max_bytes = 128 << 10});
  const std::unique_ptr<leveldb::Cache> cache = make_leveldb_cache(*pool, "leveldb");
  const std::unique_ptr<leveldb::DB> db = make_leveldb(folder / "db", *cache, 2000);
  EXPECT_EQ(count_intact<leveldb::ReadOptions>(*db, 2000), 2000);
  const Stats row = pool->stats().children.at(0);
  EXPECT_GT(row.hits, 1500);
  EXPECT_GT(row.evictions, 0);
  EXPECT_LE(row.heft, 128 << 10);
  EXPECT_TRUE(pool->audit().clean());
  pool.reset();
  EXPECT_EQ(count_intact<leveldb::ReadOptions>(*db, 2000), 2000);
}

[[gnu::noinline]] void forget_leveldb_iterator(leveldb::Iterator& iterator) {
  iterator.Seek(row_key(50));
  EXPECT_TRUE(iterator.Valid());
}

TEST(LevelDb, ALeakedIteratorShowsTheUsersFrame) {
  const DatabaseFolder folder;
  Pool pool({.capture_stacks = true});
  const std::unique_ptr<leveldb::Cache> cache = make_leveldb_cache(pool, "leveldb");
  const std::unique_ptr<leveldb::DB> db = make_leveldb(folder / "db", *cache, 100);
  const std::unique_ptr<leveldb::Iterator> iterator(db->NewIterator({}));
  forget_leveldb_iterator(*iterator);
  EXPECT_THAT(pool.audit().to_string(), testing::HasSubstr("forget_leveldb_iterator"));
}

}  // namespace
}  // namespace magazine::test
