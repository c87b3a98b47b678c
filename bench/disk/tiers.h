// A cache of Bytes with a second tier: a Disk, or a database that is given what the cache evicts.

#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string_view>

namespace magazine::bench::disk {

struct Setting {
  std::filesystem::path folder;
  uint64_t memory;  // For both tiers together.
  uint64_t keys;    // They count from zero.
  size_t value_size;
};

// For one thread.
class TwoTiers {
 public:
  virtual ~TwoTiers() = default;

  virtual void put(uint64_t key, std::string_view value) = 0;

  // Moves all that is in memory to the files, without syncing them.
  virtual void spill() = 0;

  // Returns the value's size, or zero if neither tier has it.
  virtual size_t load(uint64_t key) = 0;
};

// These throw std::runtime_error, as do the methods.
std::unique_ptr<TwoTiers> with_disk(const Setting& setting);
std::unique_ptr<TwoTiers> with_rocksdb(const Setting& setting);
std::unique_ptr<TwoTiers> with_sqlite(const Setting& setting);

}  // namespace magazine::bench::disk
