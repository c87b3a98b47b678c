#include "engines.h"

#include <leveldb/db.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <sqlite3.h>

#include <bit>
#include <random>
#include <stdexcept>
#include <vector>

#include "absl/strings/str_cat.h"
#include "magazine/leveldb.h"
#include "magazine/rocksdb.h"
#include "magazine/sqlite.h"

namespace magazine::bench {
namespace {

using Path = std::filesystem::path;

void require(bool condition, const char* what) {
  if (!condition) throw std::runtime_error(absl::StrCat(what, " failed"));
}

std::string key_of(uint32_t row) {
  const uint32_t word = std::endian::native == std::endian::big ? row : __builtin_bswap32(row);
  return {reinterpret_cast<const char*>(&word), sizeof word};
}

// Half of it compresses. LevelDB does not cache a block that it can read in place.
std::string value_of(uint32_t row) {
  std::minstd_rand random(row + 1);
  std::string value(kRowBytes, 'x');
  for (size_t i = 0; i < kRowBytes / 2; ++i) value[i] = static_cast<char>(random());
  return value;
}

class LevelDb final : public Database {
 public:
  LevelDb(const Path& path, Home home)
      : cache_(home.pool != nullptr ? make_leveldb_cache(*home.pool, "leveldb").release()
                                    : leveldb::NewLRUCache(home.bytes)) {
    leveldb::Options options;
    options.create_if_missing = true;
    options.block_cache = cache_.get();
    leveldb::DB* db = nullptr;
    require(leveldb::DB::Open(options, path, &db).ok(), "opening LevelDB");
    db_.reset(db);
  }

  static void create(const Path& path) {
    const LevelDb level(path, {});
    for (uint32_t row = 0; row < kRows; ++row) level.db_->Put({}, key_of(row), value_of(row));
    level.db_->CompactRange(nullptr, nullptr);
  }

  void read(size_t /*thread*/, uint32_t row) override {
    thread_local std::string value;
    require(db_->Get({}, key_of(row), &value).ok(), "reading LevelDB");
  }

 private:
  std::unique_ptr<leveldb::Cache> cache_;
  std::unique_ptr<leveldb::DB> db_;
};

class RocksDb final : public Database {
 public:
  enum class Index : uint8_t { kBesideCache, kInCache };

  RocksDb(const Path& path, Home home, Index index) {
    rocksdb::BlockBasedTableOptions table;
    table.block_cache = home.pool != nullptr ? make_rocksdb_cache(*home.pool, "rocksdb")
                                             : rocksdb::NewLRUCache(home.bytes);
    table.cache_index_and_filter_blocks = index == Index::kInCache;
    table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
    rocksdb::Options options;
    options.create_if_missing = true;
    options.compression = rocksdb::kNoCompression;
    options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
#if ROCKSDB_MAJOR >= 10
    require(rocksdb::DB::Open(options, path, &db_).ok(), "opening RocksDB");
#else
    rocksdb::DB* db = nullptr;
    require(rocksdb::DB::Open(options, path, &db).ok(), "opening RocksDB");
    db_.reset(db);
#endif
  }

  static void create(const Path& path) {
    const RocksDb rocks(path, {}, Index::kBesideCache);
    for (uint32_t row = 0; row < kRows; ++row) rocks.db_->Put({}, key_of(row), value_of(row));
    require(rocks.db_->CompactRange({}, nullptr, nullptr).ok(), "compacting RocksDB");
  }

  void read(size_t /*thread*/, uint32_t row) override {
    rocksdb::PinnableSlice value;
    require(db_->Get({}, db_->DefaultColumnFamily(), key_of(row), &value).ok(), "reading RocksDB");
  }

 private:
  std::unique_ptr<rocksdb::DB> db_;
};

// A connection for each thread. Unless it stays in one transaction, file locks hide much of the
// cache.
class Sqlite final : public Database {
 public:
  enum class Transactions : uint8_t { kOne, kOneForEachRead };

  Sqlite(const Path& path, Home home, Transactions transactions = Transactions::kOne)
      : connections_(home.threads) {
    // SQLite would otherwise take a global lock for each of its own allocations.
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    if (home.pool != nullptr) {
      require(install_sqlite_page_cache(*home.pool, "sqlite").ok(), "installing the page cache");
    }
    const std::string setup =
        absl::StrCat("PRAGMA cache_size = -", home.bytes / 1024 / home.threads,
                     "; CREATE TABLE IF NOT EXISTS t(id INTEGER PRIMARY KEY, body)",
                     transactions == Transactions::kOne ? "; BEGIN" : "");
    for (Connection& each : connections_) {
      sqlite3_open_v2(path.c_str(), &each.db,
                      SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr);
      each.run(setup);
      sqlite3_prepare_v2(each.db, "SELECT body FROM t WHERE id = ?", -1, &each.select, nullptr);
    }
  }

  ~Sqlite() override {
    for (const Connection& each : connections_) {
      sqlite3_finalize(each.select);
      sqlite3_close(each.db);
    }
    sqlite3_shutdown();
  }

  static void create(const Path& path) {
    Sqlite(path, {}).connections_[0].run(
        absl::StrCat("WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n LIMIT ", kRows,
                     ") INSERT INTO t SELECT i, randomblob(", kRowBytes, ") FROM n; COMMIT"));
  }

  void read(size_t thread, uint32_t row) override {
    sqlite3_stmt* select = connections_[thread].select;
    sqlite3_bind_int64(select, 1, row);
    require(sqlite3_step(select) == SQLITE_ROW, "reading SQLite");
    sqlite3_reset(select);
  }

 private:
  struct Connection {
    void run(const std::string& sql) const {
      require(sqlite3_exec(db, sql.c_str(), nullptr, nullptr, nullptr) == SQLITE_OK, sql.c_str());
    }

    sqlite3* db = nullptr;
    sqlite3_stmt* select = nullptr;
  };

  std::vector<Connection> connections_;
};

template <class Kind, auto... kSettings>
std::unique_ptr<Database> open_as(const Path& path, Home home) {
  return std::make_unique<Kind>(path, home, kSettings...);
}

}  // namespace

Engine sqlite_engine() { return {"SQLite", Sqlite::create, open_as<Sqlite>}; }
Engine sqlite_engine_with_short_transactions() {
  return {"SQLite, a transaction for each read", Sqlite::create,
          open_as<Sqlite, Sqlite::Transactions::kOneForEachRead>};
}
Engine leveldb_engine() { return {"LevelDB", LevelDb::create, open_as<LevelDb>}; }
Engine rocksdb_engine() {
  return {"RocksDB", RocksDb::create, open_as<RocksDb, RocksDb::Index::kBesideCache>};
}
Engine rocksdb_engine_with_cached_index() {
  return {"RocksDB, index and filter cached", RocksDb::create,
          open_as<RocksDb, RocksDb::Index::kInCache>};
}

}  // namespace magazine::bench
