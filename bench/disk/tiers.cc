#include "tiers.h"

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <sqlite3.h>

#include <cstring>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "magazine/disk.h"
#include "magazine/pool.h"

namespace magazine::bench::disk {
namespace {

template <class Status>
void require(const Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}

// Keys come in no order, as hashes and names do.
uint64_t scattered(uint64_t key) { return key * 0x9e3779b97f4a7c15 >> 1; }

class WithDisk final : public TwoTiers {
 public:
  explicit WithDisk(const Setting& setting)
      : pool_({.max_bytes = setting.memory}),
        disk_(Disk::open(setting.folder, {.max_bytes = uint64_t{4} << 30}).value()),
        puts_per_flush_(setting.memory / 12 / (setting.value_size + 400)) {
    require(disk_.attach(cache_));
  }

  // A Disk drops what its queue cannot take. To store all, as the others do, this waits for it.
  void put(uint64_t key, std::string_view value) override {
    cache_.put(scattered(key), value);
    if (key % puts_per_flush_ == 0) require(disk_.flush());
  }

  void spill() override {
    while (const uint64_t count = cache_.count()) {
      cache_.shrink(count - std::min(count, puts_per_flush_));
      require(disk_.flush());
    }
  }

  size_t load(uint64_t key) override {
    const auto absent = [] { return absl::StatusOr<std::string>(absl::NotFoundError("")); };
    const auto entry = cache_.load(scattered(key), absent);
    return entry.ok() ? entry->value().size() : 0;
  }

 private:
  Pool pool_;
  Cache<Bytes> cache_ = pool_.cache<Bytes>("values");
  Disk disk_;
  const uint64_t puts_per_flush_;
};

// It has half of the memory. Nothing is logged, synced or compressed.
class RocksDb {
 public:
  explicit RocksDb(const Setting& setting) {
    rocksdb::BlockBasedTableOptions table;
    table.block_cache = rocksdb::NewLRUCache(setting.memory / 4);
    table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
    rocksdb::Options options;
    options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
    options.create_if_missing = true;
    options.compression = rocksdb::kNoCompression;
    options.write_buffer_size = setting.memory / 8;  // It has two.
    options.enable_blob_files = true;                // So that large values are written once.
    options.min_blob_size = 1024;
    rocksdb::DB* opened = nullptr;
    require(rocksdb::DB::Open(options, setting.folder, &opened));
    database_.reset(opened);
    unlogged_.disableWAL = true;
  }

  void write(uint64_t key, std::string_view value) {
    require(database_->Put(unlogged_, slice_of(key), value));
  }

  void flush() { require(database_->Flush({})); }

  // The view lasts until the next call.
  std::string_view read(uint64_t key) {
    found_.Reset();
    require(database_->Get({}, database_->DefaultColumnFamily(), slice_of(key), &found_));
    return found_.ToStringView();
  }

 private:
  static rocksdb::Slice slice_of(const uint64_t& key) {
    return {reinterpret_cast<const char*>(&key), sizeof(key)};
  }

  std::unique_ptr<rocksdb::DB> database_;
  rocksdb::WriteOptions unlogged_;
  rocksdb::PinnableSlice found_;
};

// The same, in one long transaction.
class Sqlite {
 public:
  explicit Sqlite(const Setting& setting) {
    std::filesystem::create_directories(setting.folder);
    expect(
        SQLITE_OK,
        sqlite3_open_v2((setting.folder / "tier").c_str(), &database_,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr));
    run(absl::StrCat("PRAGMA page_size = ", setting.value_size < 1024 ? 4096 : 32768,
                     "; PRAGMA cache_size = -", setting.memory / 2 / 1024, R"(;
        PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA locking_mode = EXCLUSIVE;
        CREATE TABLE tier(key INTEGER PRIMARY KEY, value BLOB); BEGIN)"));
    prepare("INSERT OR REPLACE INTO tier VALUES(?1, ?2)", insert_);
    prepare("SELECT value FROM tier WHERE key = ?1", select_);
  }
  Sqlite(const Sqlite&) = delete;
  Sqlite& operator=(const Sqlite&) = delete;
  ~Sqlite() {
    sqlite3_finalize(insert_);
    sqlite3_finalize(select_);
    sqlite3_close(database_);
  }

  void write(uint64_t key, std::string_view value) {
    sqlite3_bind_int64(insert_, 1, static_cast<int64_t>(key));
    sqlite3_bind_blob64(insert_, 2, value.data(), value.size(), SQLITE_STATIC);
    expect(SQLITE_DONE, sqlite3_step(insert_));
    sqlite3_reset(insert_);
  }

  void flush() { run("COMMIT; BEGIN"); }

  std::string_view read(uint64_t key) {
    sqlite3_reset(select_);
    sqlite3_bind_int64(select_, 1, static_cast<int64_t>(key));
    expect(SQLITE_ROW, sqlite3_step(select_));
    const auto* bytes = static_cast<const char*>(sqlite3_column_blob(select_, 0));
    return {bytes, static_cast<size_t>(sqlite3_column_bytes(select_, 0))};
  }

 private:
  void expect(int wanted, int result) const {
    if (result != wanted) throw std::runtime_error(sqlite3_errmsg(database_));
  }
  void run(const std::string& sql) {
    expect(SQLITE_OK, sqlite3_exec(database_, sql.c_str(), nullptr, nullptr, nullptr));
  }
  void prepare(const char* sql, sqlite3_stmt*& statement) {
    expect(SQLITE_OK, sqlite3_prepare_v2(database_, sql, -1, &statement, nullptr));
  }

  sqlite3* database_ = nullptr;
  sqlite3_stmt* insert_ = nullptr;
  sqlite3_stmt* select_ = nullptr;
};

// A value starts with its key's number, which spares on_remove a parse. Like a Disk, it does not
// write a value twice.
template <class Database>
class WithDatabase final : public TwoTiers {
 public:
  explicit WithDatabase(const Setting& setting)
      : database_(setting), is_written_(setting.keys), pool_({.max_bytes = setting.memory / 2}) {
    cache_.on_remove([this](const Key& /*key*/, Bytes& value, Cause cause) {
      uint64_t key = 0;
      std::memcpy(&key, value.data(), sizeof(key));
      if (cause != Cause::kEvicted || is_written_[key]) return;
      database_.write(scattered(key), value.view());
      is_written_[key] = true;
    });
  }

  void put(uint64_t key, std::string_view value) override { cache_.put(scattered(key), value); }

  void spill() override {
    cache_.shrink(0);
    database_.flush();
  }

  size_t load(uint64_t key) override {
    return cache_.load(scattered(key), [&] { return database_.read(scattered(key)); })
        .value()
        ->size();
  }

 private:
  Database database_;
  std::vector<bool> is_written_;
  Pool pool_;
  Cache<Bytes> cache_ = pool_.cache<Bytes>("values");
};

}  // namespace

std::unique_ptr<TwoTiers> with_disk(const Setting& setting) {
  return std::make_unique<WithDisk>(setting);
}

std::unique_ptr<TwoTiers> with_rocksdb(const Setting& setting) {
  return std::make_unique<WithDatabase<RocksDb>>(setting);
}

std::unique_ptr<TwoTiers> with_sqlite(const Setting& setting) {
  return std::make_unique<WithDatabase<Sqlite>>(setting);
}

}  // namespace magazine::bench::disk
