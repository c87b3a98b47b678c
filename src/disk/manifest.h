// The file that says where everything is. It is written last, and deleted first, so it exists only
// while the log is known to be up to date. docs/disk.md has the format.

#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "disk/key_index.h"
#include "disk/shelf_clock.h"
#include "disk/tag_index.h"
#include "disk/wire.h"

namespace magazine::internal::disk {

// One cache's part. It borrows them all.
struct SavedShelf {
  std::string_view path;
  std::string_view version;
  std::string_view contents;
};

struct Manifest {
  uint64_t seed = 0;
  uint64_t log_end = 0;
  uint64_t log_bytes = 0;
  int64_t closed_at = 0;  // In nanoseconds since 1970.
  std::vector<SavedShelf> shelves;
};

// The file is this, and then the contents of each shelf.
std::string encode_head(const Manifest& manifest);
uint64_t most_head_bytes(uint64_t shelves, uint64_t bytes_of_names);

// Empty if it is damaged.
std::optional<Manifest> parse_manifest(std::string_view file);

struct ShelfContents {
  SavedClock clock;
  std::vector<KeySlot> keys;  // Both in order of hash.
  std::vector<TagSlot> tags;
  uint64_t tag_clock = 0;
  std::vector<uint64_t> order;  // The hashes of what was in memory, the least recently used first.
};

std::optional<ShelfContents> parse_contents(std::string_view contents);

// Call the steps in their order. All the memory is taken at the start, so that they cannot fail.
class ContentsWriter {
 public:
  struct Counts {
    uint64_t keys = 0;
    uint64_t tags = 0;
    uint64_t in_order = 0;
  };

  // No position is before `floor`, and no record's is `span` or more after it.
  static uint64_t most_bytes(Counts counts, uint64_t span);
  ContentsWriter(Counts counts, const SavedClock& clock, uint64_t floor, uint64_t span);

  // What is beyond the counts is left out.
  void add(const KeySlot& slot) noexcept;
  void end_keys() noexcept;
  void add(const TagSlot& slot) noexcept;
  std::string finish(uint64_t tag_clock, std::span<const uint64_t> order) noexcept;

 private:
  Counts left_;
  const uint64_t floor_;
  std::string bytes_;
  WireWriter out_;
};

}  // namespace magazine::internal::disk
