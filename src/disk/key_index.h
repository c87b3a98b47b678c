// Where one cache's records are, by the hash of their key. A record has the key itself, so two keys
// with one hash cost a miss and nothing worse.
//
// Its promise is this: while a key is not in memory, what it finds for the key is the value that
// memory last had. Three rules keep it:
//
// - Whatever writes or removes a key calls forget(), under the key's lock.
// - An eviction calls begin_leaving() under the same lock, which hides what the key has here. The
//   value follows later and unlocked, and is taken only if nothing has come between.
// - A record that is written takes the place of its queued self, and so of nothing if that is gone.
//
// While a key is in memory its record stays, so that an unchanged entry is not written again.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <unordered_map>
#include <variant>
#include <vector>

#include "absl/functional/function_ref.h"
#include "disk/record.h"
#include "disk/shards.h"
#include "disk/slot_table.h"

namespace magazine::internal::disk {

// A size in 16 bits, as 11 of mantissa and 5 of exponent. It is rounded up, by under 0.1%.
uint16_t code_of_size(uint64_t size);
inline uint64_t size_of_code(uint64_t code) { return (code & 0x7ff) << (code >> 11); }

struct KeySlot {
  uint64_t size() const { return size_of_code(size_code); }

  uint64_t hash = 0;
  uint64_t position = 0;
  uint64_t fingerprint : 8 * kFingerprintBytes = 0;
  uint64_t size_code : 16 = 0;
};
static_assert(sizeof(KeySlot) == 24);

// Tells the evictions of one key apart. No two that are unfinished have the same.
enum class Departure : uintptr_t { kNone };

class KeyIndex {
 public:
  // `bytes` is a total to which it adds the size of its tables.
  KeyIndex(int shard_bits, std::atomic<uint64_t>& bytes) : shards_(shard_bits, bytes) {}

  // Those that take a `floor` treat the records before it as gone.

  void forget(uint64_t hash) noexcept;

  // `ticket` is kept for compare(). Returns false if it forgot the key instead, for lack of memory.
  bool begin_leaving(uint64_t hash, Departure departure, uint64_t ticket) noexcept;

  // For a departure that will have no record.
  void abandon(uint64_t hash, Departure departure) noexcept;

  // Returns the ticket if a record is needed. Otherwise the departure is over: it was overtaken,
  // or the key's record has this fingerprint.
  std::optional<uint64_t> compare(uint64_t hash, Departure departure, uint64_t fingerprint,
                                  uint64_t floor) noexcept;

  // Ends the departure, and returns false if it was overtaken.
  bool note_queued(uint64_t hash, Departure departure, const Encoded& queued,
                   uint64_t fingerprint) noexcept;

  // `written` may be a compressed copy of `queued`. With no position, it is lost.
  void note_dequeued(uint64_t hash, const Encoded& queued, std::optional<uint64_t> position,
                     size_t written, uint64_t floor) noexcept;

  using Found = std::variant<std::monostate, Encoded, KeySlot>;
  Found find(uint64_t hash, uint64_t floor);

  void clear() noexcept;

  // Drops the dead and gives back spare memory. Returns how many records there are.
  uint64_t tidy(uint64_t floor) noexcept;

  void assign(std::span<const KeySlot> sorted, uint64_t floor) { shards_.assign(sorted, floor); }

  // Empties it for good, and lends `visit` each written record that was not hidden, in order.
  void close(uint64_t floor, absl::FunctionRef<void(const KeySlot&)> visit) noexcept;

 private:
  // A key whose entry is leaving, or whose record is queued, or both if it was loaded in between.
  struct Pending {
    Departure departure = Departure::kNone;
    uint64_t ticket = 0;
    Encoded queued;
    uint64_t fingerprint = 0;
  };

  struct Shard : TableShard<KeySlot> {
    Pending* leaving(uint64_t hash, Departure departure);
    void forget(uint64_t hash) noexcept;

    std::unordered_map<uint64_t, Pending> pending;
  };

  Shards<Shard> shards_;
};

}  // namespace magazine::internal::disk
