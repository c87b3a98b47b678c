#include "disk/key_index.h"

#include <algorithm>
#include <bit>
#include <new>

#include "base/assert.h"

namespace magazine::internal::disk {

uint16_t code_of_size(uint64_t size) {
  for (uint64_t exponent = 0;; ++exponent, size = (size + 1) / 2) {
    MAGAZINE_ASSERT(exponent < 32);
    if (size < 0x800) return static_cast<uint16_t>((exponent << 11) | size);
  }
}

KeyIndex::Pending* KeyIndex::Shard::leaving(uint64_t hash, Departure departure) {
  const auto found = pending.find(hash);
  return found != pending.end() && found->second.departure == departure ? &found->second : nullptr;
}

void KeyIndex::Shard::forget(uint64_t hash) noexcept {
  pending.erase(hash);
  table.erase(hash);
}

void KeyIndex::forget(uint64_t hash) noexcept { shards_.lock(hash)->forget(hash); }

bool KeyIndex::begin_leaving(uint64_t hash, Departure departure, uint64_t ticket) noexcept {
  const auto shard = shards_.lock(hash);
  if (shard->is_closed) return true;
  shard->table.prefetch(hash);
  try {
    Pending& pending = shard->pending[hash];
    pending.departure = departure;
    pending.ticket = ticket;
    return true;
  } catch (const std::bad_alloc&) {
    shard->forget(hash);
    return false;
  }
}

void KeyIndex::abandon(uint64_t hash, Departure departure) noexcept {
  const auto shard = shards_.lock(hash);
  if (shard->leaving(hash, departure) != nullptr) shard->forget(hash);
}

std::optional<uint64_t> KeyIndex::compare(uint64_t hash, Departure departure, uint64_t fingerprint,
                                          uint64_t floor) noexcept {
  const auto shard = shards_.lock(hash);
  Pending* pending = shard->leaving(hash, departure);
  if (pending == nullptr) return std::nullopt;
  if (pending->queued.bytes != nullptr) {
    if (pending->fingerprint == fingerprint) {
      pending->departure = Departure::kNone;
      return std::nullopt;
    }
    pending->queued = {};
  } else if (const KeySlot* slot = shard->table.find(hash)) {
    if (slot->position >= floor && slot->fingerprint == fingerprint) {
      shard->pending.erase(hash);
      return std::nullopt;
    }
    shard->table.erase(hash);
  }
  return pending->ticket;
}

bool KeyIndex::note_queued(uint64_t hash, Departure departure, const Encoded& queued,
                           uint64_t fingerprint) noexcept {
  const auto shard = shards_.lock(hash);
  Pending* pending = shard->leaving(hash, departure);
  if (pending == nullptr) return false;
  *pending = {.queued = queued, .fingerprint = fingerprint};
  return true;
}

// The caller keeps `queued` alive, so no later record has its address.
void KeyIndex::note_dequeued(uint64_t hash, const Encoded& queued, std::optional<uint64_t> position,
                             size_t written, uint64_t floor) noexcept {
  const auto shard = shards_.lock(hash);
  const auto found = shard->pending.find(hash);
  if (found == shard->pending.end() || found->second.queued.bytes != queued.bytes) return;
  Pending& pending = found->second;
  constexpr uint64_t kFingerprintMask = (uint64_t{1} << (8 * kFingerprintBytes)) - 1;
  try {
    if (position) {
      shard->table.put(
          {hash, *position, pending.fingerprint & kFingerprintMask, code_of_size(written)}, floor);
    }
  } catch (const std::bad_alloc&) {
    // It is a miss.
  }
  pending.queued = {};
  if (pending.departure == Departure::kNone) shard->pending.erase(found);
}

KeyIndex::Found KeyIndex::find(uint64_t hash, uint64_t floor) {
  const auto shard = shards_.lock(hash);
  if (const auto found = shard->pending.find(hash); found != shard->pending.end()) {
    if (found->second.departure != Departure::kNone) return {};
    return found->second.queued;
  }
  const KeySlot* slot = shard->table.find(hash);
  if (slot == nullptr || slot->position < floor) return {};
  return *slot;
}

void KeyIndex::clear() noexcept {
  shards_.for_each([](const auto& shard) {
    shard->pending.clear();
    shard->table.clear();
  });
}

uint64_t KeyIndex::tidy(uint64_t floor) noexcept {
  uint64_t count = 0;
  shards_.for_each([&](const auto& shard) {
    shard->tidy(floor);
    count += shard->table.count();
  });
  return count;
}

void KeyIndex::close(uint64_t floor, absl::FunctionRef<void(const KeySlot&)> visit) noexcept {
  shards_.for_each([&](const auto& shard) {
    for (const auto& [hash, pending] : shard->pending) shard->table.erase(hash);
    for (const KeySlot& slot : shard->table.slots()) {
      if (slot.hash != 0 && slot.position >= floor) visit(slot);
    }
    shard->is_closed = true;
    shard->pending.clear();
    shard->table.clear();
  });
}

}  // namespace magazine::internal::disk
