// One entry as it lies in the log. docs/disk.md has the format.

#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "absl/container/inlined_vector.h"
#include "magazine/internal/key_view.h"
#include "ports/tier.h"

namespace magazine::internal::disk {

// It borrows its key, value and tags. Its times are on its ShelfClock.
struct Record {
  KeyView key;
  std::string_view value;
  EntryFacts facts;

  // These say how and when it was written, and so are no part of its fingerprint.
  bool is_compressed = false;
  int64_t saved_at_ms = 0;
  uint64_t tag_stamp = 0;  // See TagIndex.
};

inline constexpr size_t kFingerprintBytes = 6;

// A record's bytes, which lack their checksum until their place in the log is known.
struct Encoded {
  std::string_view view() const { return {bytes.get(), size}; }

  // It writes only what parse_own() does not read, so the two may race.
  void seal(uint64_t position) const;

  std::shared_ptr<char[]> bytes;
  size_t size = 0;
  uint64_t digest = 0;
};

// In two steps, since a record whose fingerprint is on the disk need not be copied.
class Encoder {
 public:
  Encoder(const Record& record, uint64_t seed);

  // Equal for records that say the same of the same value.
  uint64_t fingerprint() const;

  size_t most_bytes() const;

  // `record` is the same one, but for what is no part of the fingerprint.
  Encoded encode(const Record& record) const;

 private:
  uint64_t value_digest_;
  absl::InlinedVector<char, 256> description_;
  size_t value_size_;
};

// Empty unless `bytes` begin with the record that was written at that position.
std::optional<Record> parse_record(std::string_view bytes, uint64_t position, uint64_t seed);

// For one that has not left this process.
Record parse_own(const Encoded& encoded);

}  // namespace magazine::internal::disk
