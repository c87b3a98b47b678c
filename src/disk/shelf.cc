#include "disk/shelf.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "base/test_hooks.h"
#include "disk/compression.h"
#include "disk/digest.h"
#include "text/printable.h"

namespace magazine::internal::disk {
namespace {

// The most that code_of_size() can tell.
constexpr uint64_t kMostRecordBytes = uint64_t{1} << 40;

// From 4 shards to 256, so that each has at most some tens of thousands of entries to move at once.
int shard_bits_for(const Store& store, const Allowance& allowance) {
  const uint64_t shards = std::min(store.log.max_bytes() >> 22, allowance.pool_bytes() >> 20);
  return std::countr_zero(std::bit_floor(std::clamp<uint64_t>(shards, 4, 256)));
}

}  // namespace

Shelf::Shelf(std::shared_ptr<Store> store, std::shared_ptr<Allowance> allowance,
             const ShelfContents* found)
    : store_(std::move(store)),
      allowance_(std::move(allowance)),
      keys_(shard_bits_for(*store_, *allowance_), allowance_->index_bytes),
      tags_(std::max(shard_bits_for(*store_, *allowance_) - 2, 2), allowance_->index_bytes) {
  if (found != nullptr) {
    keys_.assign(found->keys, floor());
    tags_.assign(found->tags, found->tag_clock, floor());
  }
  allowance_->add(*this);
}

uint64_t Shelf::hash_of(KeyView key) const { return disk::hash_of(key, store_->seed); }

void Shelf::clear() noexcept {
  keys_.clear();
  tags_.clear();
}

void Shelf::announce(uint64_t hash, Departure departure) noexcept {
  if (!keys_.begin_leaving(hash, departure, tags_.ticket())) ++store_->tally.dropped;
}

// Before it is written, the log grows by no more than the queues of the pools.
bool Shelf::try_stamp(Record& record, uint64_t ticket, uint64_t cost) {
  const uint64_t latest = store_->log.end() + allowance_->queue_room() + cost;
  for (const KeyView tag : record.facts.tags) {
    const std::optional<uint64_t> generation = tags_.enrol(hash_of(tag), ticket, latest, floor());
    if (!generation) return false;
    record.tag_stamp += *generation;
  }
  return true;
}

uint64_t Shelf::save(uint64_t hash, Departure departure, Record& record, Saving saving,
                     absl::FunctionRef<int64_t()> now_ms) {
  const Encoder encoder(record, store_->seed);
  const uint64_t size = encoder.most_bytes();
  const uint64_t fingerprint = encoder.fingerprint();
  yield_point("disk.encoded");
  const std::optional<uint64_t> ticket =
      keys_.compare(hash, departure, fingerprint, std::max(floor(), saving.rewrite_before));
  if (!ticket) return size;

  const uint64_t cost = Writer::cost_of(size);
  const bool may_fit = size <= std::min(store_->log.max_bytes() / 2, kMostRecordBytes);
  if (may_fit && saving.may_wait) {
    store_->writer.make_room(*allowance_, cost);
  } else if (!may_fit || !allowance_->try_queue(cost)) {
    ++store_->tally.dropped;
    return abandon(hash, departure), 0;
  }
  absl::Cleanup give_back = [&] { allowance_->unqueue(cost); };

  yield_point("disk.admitted");
  if (!try_stamp(record, *ticket, cost)) return abandon(hash, departure), 0;
  if (!record.facts.times.born) record.saved_at_ms = now_ms();
  QueuedRecord queued{shared_from_this(), hash, *ticket, cost, encoder.encode(record)};
  yield_point("disk.stamped");
  if (!keys_.note_queued(hash, departure, queued.encoded, fingerprint)) return 0;
  yield_point("disk.queued");
  if (!store_->writer.push(queued)) {
    ++store_->tally.dropped;
    return note_lost(queued), 0;
  }
  std::move(give_back).Cancel();
  return size;
}

void Shelf::note_written(const QueuedRecord& queued, uint64_t position, size_t size) noexcept {
  keys_.note_dequeued(queued.hash, queued.encoded, position, size, floor());
}

void Shelf::note_lost(const QueuedRecord& queued) noexcept {
  keys_.note_dequeued(queued.hash, queued.encoded, std::nullopt, 0, 0);
  try {
    const Record record = parse_own(queued.encoded);
    for (const KeyView tag : record.facts.tags) tags_.withdraw(hash_of(tag), queued.ticket);
  } catch (const std::bad_alloc&) {
    // The tags go when the log has moved on.
  }
}

bool Shelf::has_valid_tags(const Record& record) noexcept {
  uint64_t stamp = 0;
  for (const KeyView tag : record.facts.tags) {
    const std::optional<uint64_t> generation = tags_.generation_of(hash_of(tag));
    if (!generation) return false;
    stamp += *generation;
  }
  return stamp == record.tag_stamp;
}

std::optional<ReadRecord> Shelf::read(uint64_t hash) {
  KeyIndex::Found found = find(hash);
  yield_point("disk.found");
  if (Encoded* queued = std::get_if<Encoded>(&found)) {
    ReadRecord read{parse_own(*queued), std::move(queued->bytes), nullptr};
    if (has_valid_tags(read.record)) return read;
    return forget(hash), std::nullopt;
  }
  const KeySlot* slot = std::get_if<KeySlot>(&found);
  if (slot == nullptr) return std::nullopt;

  const uint64_t most = std::min(slot->size(), store_->log.bytes());
  auto bytes = std::make_shared_for_overwrite<char[]>(most);
  const absl::StatusOr<size_t> size = store_->log.read(slot->position, {bytes.get(), most});
  if (!size.ok()) {
    store_->tally.note_error(size.status());
    return forget(hash), std::nullopt;
  }
  if (*size == 0) return std::nullopt;  // Its segment has just been deleted.
  std::optional<ReadRecord> read = check(*slot, {bytes.get(), *size});
  if (read) read->bytes = std::move(bytes);
  return read;
}

std::optional<ReadRecord> Shelf::check(const KeySlot& slot, std::string_view bytes) {
  std::optional<Record> parsed = parse_record(bytes, slot.position, store_->seed);
  if (parsed && !has_valid_tags(*parsed)) return forget(slot.hash), std::nullopt;
  if (parsed && !parsed->is_compressed) return ReadRecord{*std::move(parsed), nullptr, nullptr};
  size_t size = 0;
  if (std::unique_ptr<char[]> value = parsed ? decompress(parsed->value, size) : nullptr) {
    parsed->value = {value.get(), size};
    return ReadRecord{*std::move(parsed), nullptr, std::move(value)};
  }
  store_->tally.note_error(
      absl::DataLossError(absl::StrCat("magazine: the record at ", slot.position, " in ",
                                       printable(store_->path()), " is damaged")));
  return forget(slot.hash), std::nullopt;
}

ContentsWriter::Counts Shelf::tidy() noexcept {
  return {.keys = keys_.tidy(floor()), .tags = tags_.tidy(floor())};
}

std::string Shelf::close(ContentsWriter::Counts counts, const SavedClock& clock,
                         std::span<const uint64_t> order) {
  const uint64_t first = floor();
  const uint64_t end = store_->log.end();
  ContentsWriter writer(counts, clock, first, end - std::min(first, end));
  keys_.close(first, [&](const KeySlot& slot) {
    if (slot.position < end) writer.add(slot);
  });
  writer.end_keys();
  tags_.close(first, [&](const TagSlot& slot) { writer.add(slot); });
  return writer.finish(tags_.ticket(), order);
}

void Shelf::discard() noexcept {
  keys_.close(UINT64_MAX, [](const KeySlot& /*slot*/) {});
  tags_.close(UINT64_MAX, [](const TagSlot& /*slot*/) {});
}

}  // namespace magazine::internal::disk
