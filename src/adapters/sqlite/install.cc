// What SQLite calls, and how it comes to call it.

#include "magazine/sqlite.h"

#include <sqlite3.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <memory>
#include <new>
#include <utility>

#include "adapters/sqlite/page_cache.h"

namespace magazine {
namespace internal {
namespace {

struct Installation {
  std::shared_ptr<BlockCache> blocks;  // Each open database has a share.
  sqlite3_pcache_methods2 displaced;
};

// Not a smart pointer, since other static destructors may still close connections.
Installation* installation = nullptr;
std::atomic<uint64_t> databases_opened{0};

PageCache& pages_of(sqlite3_pcache* cache) { return *reinterpret_cast<PageCache*>(cache); }

sqlite3_pcache* create(int page_bytes, int extra_bytes, int is_purgeable) {
  try {
    return reinterpret_cast<sqlite3_pcache*>(
        new PageCache(installation->blocks, ++databases_opened,
                      {static_cast<size_t>(page_bytes), static_cast<size_t>(extra_bytes)},
                      is_purgeable != 0 ? PageCache::Storage::kFile : PageCache::Storage::kMemory));
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

int count_pages(sqlite3_pcache* cache) {
  return static_cast<int>(std::min<size_t>(pages_of(cache).size(), INT_MAX));
}

sqlite3_pcache_page* fetch(sqlite3_pcache* cache, unsigned number, int create_flag) {
  return pages_of(cache).fetch(number, static_cast<PageCache::Create>(create_flag));
}

void unpin(sqlite3_pcache* cache, sqlite3_pcache_page* handle, int discards) {
  auto& page = *static_cast<SqlitePage*>(handle);
  discards != 0 ? pages_of(cache).discard(page) : pages_of(cache).unpin(page);
}

void rekey(sqlite3_pcache* cache, sqlite3_pcache_page* page, unsigned /*from*/, unsigned to) {
  pages_of(cache).renumber(*static_cast<SqlitePage*>(page), to);
}

// A connection that was left open would take its pages to the other cache, so then this one stays.
void shut_down(void* /*unused*/) {
  if (installation->blocks.use_count() == 1 &&
      sqlite3_config(SQLITE_CONFIG_PCACHE2, &installation->displaced) == SQLITE_OK) {
    delete std::exchange(installation, nullptr);
  }
  SqlitePage::free_spares();
}

constexpr sqlite3_pcache_methods2 kMethods = {
    .iVersion = 1,
    .pArg = nullptr,
    .xInit = [](void* /*unused*/) { return SQLITE_OK; },
    .xShutdown = shut_down,
    .xCreate = create,
    .xCachesize = [](sqlite3_pcache* /*cache*/, int /*pages*/) {},
    .xPagecount = count_pages,
    .xFetch = fetch,
    .xUnpin = unpin,
    .xRekey = rekey,
    .xTruncate = [](sqlite3_pcache* cache, unsigned first) { pages_of(cache).truncate(first); },
    .xDestroy = [](sqlite3_pcache* cache) { delete &pages_of(cache); },
    .xShrink = [](sqlite3_pcache* cache) { pages_of(cache).shrink(); },
};

}  // namespace
}  // namespace internal

absl::Status install_sqlite_page_cache(Scope& parent, std::string_view name,
                                       const CacheOptions& options) {
  using internal::installation;
  sqlite3_pcache_methods2 present{};
  if (sqlite3_config(SQLITE_CONFIG_GETPCACHE2, &present) != SQLITE_OK) {
    return absl::FailedPreconditionError(
        "magazine: SQLite is already initialised; install its page cache before the first "
        "connection is opened, or after sqlite3_shutdown()");
  }
  auto fresh = std::make_unique<internal::Installation>();
  fresh->displaced = present.xCreate == internal::create ? installation->displaced : present;
  fresh->blocks = std::make_shared<internal::BlockCache>(
      parent, name, options, internal::ValueType::of<internal::CachedPage>());
  delete std::exchange(installation, fresh.release());
  sqlite3_config(SQLITE_CONFIG_PCACHE2, &internal::kMethods);  // It fails only as the first did.
  return absl::OkStatus();
}

}  // namespace magazine
