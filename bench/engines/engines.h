// The three storage engines, each with the same rows, behind one interface for point reads.

#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>

#include "magazine/scope.h"

namespace magazine::bench {

inline constexpr uint32_t kRows = 250'000;
inline constexpr size_t kRowBytes = 200;

// An open database. A read that fails throws std::runtime_error.
class Database {
 public:
  virtual ~Database() = default;
  virtual void read(size_t thread, uint32_t row) = 0;
};

// Where the blocks go: into `pool`, or if that is null into the engine's own cache of `bytes`.
struct Home {
  Scope* pool = nullptr;
  size_t bytes = 0;
  size_t threads = 1;
};

struct Engine {
  std::string name;
  void (*create)(const std::filesystem::path&);
  std::unique_ptr<Database> (*open)(const std::filesystem::path&, Home);
};

// SQLite has one kind of cache at a time, so only one of its databases may be open.
Engine sqlite_engine();
Engine sqlite_engine_with_short_transactions();
Engine leveldb_engine();
Engine rocksdb_engine();
Engine rocksdb_engine_with_cached_index();

}  // namespace magazine::bench
