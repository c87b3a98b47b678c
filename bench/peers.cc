#include <bit>
#include <memory>

#include "absl/container/flat_hash_map.h"
#include "contenders.h"
#include "mutex_lru.h"

#ifdef MAGAZINE_HAVE_ROCKSDB
#include <rocksdb/cache.h>
#endif
#ifdef MAGAZINE_HAVE_LEVELDB
#include <leveldb/cache.h>
#endif
#ifdef MAGAZINE_HAVE_TBB
#define TBB_PREVIEW_CONCURRENT_LRU_CACHE 1
#include <oneapi/tbb/concurrent_lru_cache.h>
#endif

namespace magazine::bench {
namespace {

// RocksDB and LevelDB keep the value in their void*, so that they allocate nothing more for it.
// Each entry is charged as a 4 KiB block, since RocksDB picks its shards from the capacity in
// bytes.
[[maybe_unused]] constexpr size_t kCharge = 4096;

template <class Slice, class BlockCache, class Insert>
Serve serve_blocks(const std::shared_ptr<BlockCache>& cache, Insert insert) {
  return serve_with([cache, insert](uint32_t id) {
    const BenchKey key(id);
    const Slice slice(key.bytes().data(), key.bytes().size());
    auto* handle = cache->Lookup(slice);
    const bool hit = handle != nullptr;
    if (!hit) handle = insert(*cache, slice, std::bit_cast<void*>(uintptr_t{id} + 1));
    benchmark::DoNotOptimize(cache->Value(handle));
    cache->Release(handle);
    return hit;
  });
}

#ifdef MAGAZINE_HAVE_ROCKSDB
Serve serve_rocksdb(const std::shared_ptr<rocksdb::Cache>& cache) {
  using rocksdb::Slice;
  return serve_blocks<Slice>(cache, [](rocksdb::Cache& into, const Slice& key, void* value) {
    rocksdb::Cache::Handle* handle = nullptr;
    const auto keep = [](const Slice& /*key*/, void* /*value*/) {};
    if (!into.Insert(key, value, kCharge, keep, &handle).ok()) std::abort();
    return handle;
  });
}

Serve make_hyper_clock(size_t capacity) {
  rocksdb::HyperClockCacheOptions options(capacity * kCharge, kCharge);
  options.metadata_charge_policy = rocksdb::kDontChargeCacheMetadata;
  return serve_rocksdb(options.MakeSharedCache());
}

Serve make_rocksdb_lru(size_t capacity) {
  rocksdb::LRUCacheOptions options;
  options.capacity = capacity * kCharge;
  options.metadata_charge_policy = rocksdb::kDontChargeCacheMetadata;
  return serve_rocksdb(rocksdb::NewLRUCache(options));
}
#else
constexpr auto make_hyper_clock = nullptr;
constexpr auto make_rocksdb_lru = nullptr;
#endif

#ifdef MAGAZINE_HAVE_LEVELDB
Serve make_leveldb(size_t capacity) {
  using leveldb::Slice;
  return serve_blocks<Slice>(
      std::shared_ptr<leveldb::Cache>(leveldb::NewLRUCache(capacity * kCharge)),
      [](leveldb::Cache& into, const Slice& key, void* value) {
        return into.Insert(key, value, kCharge, [](const Slice& /*key*/, void* /*value*/) {});
      });
}
#else
constexpr auto make_leveldb = nullptr;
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
#else
constexpr auto make_tbb = nullptr;
#endif

Serve make_mutex_lru(size_t capacity) {
  auto cache = std::make_shared<MutexLru<BenchKey>>(capacity);
  return serve_with([cache](uint32_t id) { return cache->get_or_create(BenchKey(id), id); });
}

}  // namespace

const std::vector<Contender>& contenders() {
  static const std::vector<Contender> all = {
      {kOurs, [](size_t capacity) { return make_magazine({.max_count = capacity}); }},
      {"HyperClockCache", make_hyper_clock},
      {"RocksDB LRUCache", make_rocksdb_lru},
      {"LevelDB", make_leveldb},
      {"oneTBB", make_tbb},
      {"mutex+list+map", make_mutex_lru},
  };
  return all;
}

Serve make_read_only_map(size_t keys) {
  auto map = std::make_shared<absl::flat_hash_map<BenchKey, uint64_t>>();
  for (uint64_t id = 0; id < keys; ++id) map->emplace(BenchKey(id), id);
  return serve_with([map](uint32_t id) {
    const auto found = map->find(BenchKey(id));
    if (found == map->end()) return false;
    benchmark::DoNotOptimize(uint64_t{found->second});
    return true;
  });
}

}  // namespace magazine::bench
