#include <bit>
#include <memory>

#include "absl/strings/str_cat.h"
#include "contenders.h"
#include "mutex_lru.h"

#ifdef MAGAZINE_HAVE_ROCKSDB
#include <rocksdb/cache.h>
#include <rocksdb/version.h>
#if ROCKSDB_MAJOR >= 8
#include <rocksdb/advanced_cache.h>
#endif
#endif
#ifdef MAGAZINE_HAVE_LEVELDB
#include <leveldb/cache.h>
#include <leveldb/db.h>
#endif
#ifdef MAGAZINE_HAVE_TBB
#define TBB_PREVIEW_CONCURRENT_LRU_CACHE 1
#include <oneapi/tbb/concurrent_lru_cache.h>
#include <oneapi/tbb/version.h>
#endif

namespace magazine::bench {
namespace {

// An entry is charged as a block of about 4 KiB, since RocksDB picks its shards from the capacity
// in bytes.
using ChargeOf = uint64_t (*)(uint32_t id);
[[maybe_unused]] uint64_t equal_heft(uint32_t /*id*/) { return kMeanHeft; }

// RocksDB and LevelDB keep the value in their void*, so that they allocate nothing more for it.
template <class Slice, ChargeOf charge, class BlockCache, class Insert>
Serve serve_blocks(const std::shared_ptr<BlockCache>& cache, Insert insert) {
  return serve_with([cache, insert](uint32_t id) {
    const BenchKey key(id);
    const Slice slice(key.bytes().data(), key.bytes().size());
    auto* handle = cache->Lookup(slice);
    const bool hit = handle != nullptr;
    if (!hit) handle = insert(*cache, slice, std::bit_cast<void*>(uintptr_t{id} + 1), charge(id));
    benchmark::DoNotOptimize(cache->Value(handle));
    cache->Release(handle);
    return hit;
  });
}

#ifdef MAGAZINE_HAVE_ROCKSDB
#if ROCKSDB_MAJOR >= 8
const rocksdb::Cache::CacheItemHelper helper_without_deleter;
constexpr const auto* kDeleteNothing = &helper_without_deleter;
#else
constexpr auto kDeleteNothing = [](const rocksdb::Slice& /*key*/, void* /*value*/) {};
#endif

// An estimate of 0 asks for the table that grows by itself.
template <size_t estimated_entry_charge>
std::shared_ptr<rocksdb::Cache> new_hyper_clock(size_t bytes) {
  rocksdb::HyperClockCacheOptions options(bytes, estimated_entry_charge);
  options.metadata_charge_policy = rocksdb::kDontChargeCacheMetadata;
  return options.MakeSharedCache();
}

std::shared_ptr<rocksdb::Cache> new_rocksdb_lru(size_t bytes) {
  rocksdb::LRUCacheOptions options;
  options.capacity = bytes;
  options.metadata_charge_policy = rocksdb::kDontChargeCacheMetadata;
  return rocksdb::NewLRUCache(options);
}

template <auto new_cache, ChargeOf charge>
Serve make_rocksdb(size_t capacity) {
  using rocksdb::Slice;
  const auto insert = [](rocksdb::Cache& into, const Slice& key, void* value, size_t bytes) {
    rocksdb::Cache::Handle* handle = nullptr;
#if ROCKSDB_MAJOR >= 8
    if (!into.Insert(key, value, kDeleteNothing, bytes, &handle).ok()) std::abort();
#else
    if (!into.Insert(key, value, bytes, kDeleteNothing, &handle).ok()) std::abort();
#endif
    return handle;
  };
  return serve_blocks<Slice, charge>(new_cache(capacity * kMeanHeft), insert);
}

template <auto new_cache>
Contender rocksdb_contender(const char* name) {
  return {name, absl::StrCat(ROCKSDB_MAJOR, ".", ROCKSDB_MINOR, ".", ROCKSDB_PATCH),
          make_rocksdb<new_cache, equal_heft>, make_rocksdb<new_cache, unequal_heft>};
}
#endif

#ifdef MAGAZINE_HAVE_LEVELDB
template <ChargeOf charge>
Serve make_leveldb(size_t capacity) {
  using leveldb::Slice;
  return serve_blocks<Slice, charge>(
      std::shared_ptr<leveldb::Cache>(leveldb::NewLRUCache(capacity * kMeanHeft)),
      [](leveldb::Cache& into, const Slice& key, void* value, size_t bytes) {
        return into.Insert(key, value, bytes, [](const Slice& /*key*/, void* /*value*/) {});
      });
}
#endif

#ifdef MAGAZINE_HAVE_TBB
Serve make_tbb(size_t capacity) {
  static thread_local bool created = false;
  const auto create = [](BenchKey /*key*/) -> uint64_t {
    created = true;
    return 1;
  };
  auto cache = std::make_shared<tbb::concurrent_lru_cache<BenchKey, uint64_t>>(create, capacity);
  return serve_with([cache](uint32_t id) {
    created = false;
    benchmark::DoNotOptimize(uint64_t{(*cache)[BenchKey(id)].value()});
    return !created;
  });
}
#endif

Serve make_mutex_lru(size_t capacity) {
  auto cache = std::make_shared<MutexLru<BenchKey>>(capacity);
  return serve_with([cache](uint32_t id) { return cache->get_or_create(BenchKey(id), id); });
}

}  // namespace

const std::vector<Contender>& contenders() {
  static const std::vector<Contender> all = {
      {kOurs, "", [](size_t capacity) { return make_magazine({.max_count = capacity}); },
       make_magazine_per_thread},
#ifdef MAGAZINE_HAVE_ROCKSDB
      rocksdb_contender<new_hyper_clock<kMeanHeft>>("HyperClockCache fixed"),
#if ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR >= 807
      rocksdb_contender<new_hyper_clock<0>>("HyperClockCache auto"),
#endif
      rocksdb_contender<new_rocksdb_lru>("RocksDB LRUCache"),
#else
      {"RocksDB", ""},
#endif
#ifdef MAGAZINE_HAVE_LEVELDB
      {"LevelDB", absl::StrCat(leveldb::kMajorVersion, ".", leveldb::kMinorVersion),
       make_leveldb<equal_heft>, make_leveldb<unequal_heft>},
#else
      {"LevelDB", ""},
#endif
#ifdef MAGAZINE_HAVE_TBB
      {"oneTBB", absl::StrCat(TBB_VERSION_MAJOR, ".", TBB_VERSION_MINOR), make_tbb},
#else
      {"oneTBB", ""},
#endif
      {"mutex+list+map", "", make_mutex_lru},
  };
  return all;
}

}  // namespace magazine::bench
