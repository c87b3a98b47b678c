#include "disk/manifest.h"

#include <algorithm>
#include <array>
#include <utility>

#include "base/assert.h"
#include "disk/digest.h"

namespace magazine::internal::disk {
namespace {

// No log gets this far, and below it no sum of positions overflows.
constexpr uint64_t kLastPosition = uint64_t{1} << 62;

constexpr size_t kClockFields = 6;

template <class Clock>
auto fields_of(Clock& clock) {
  return std::array{&clock.now,          &clock.born_after,    &clock.used_after,
                    &clock.ages.max_age, &clock.ages.max_idle, &clock.ages.jitter};
}

uint64_t read_position(WireReader& in, uint64_t floor) {
  const uint64_t distance = in.varint();
  in.require(distance < kLastPosition - floor);
  return in.ok() ? floor + distance : 0;
}

// Calls `read` with each hash of a list that rises, and ends in zero.
template <class Read>
void read_list(WireReader& in, Read read) {
  for (uint64_t last = 0, hash = in.fixed(); hash != 0; last = std::exchange(hash, in.fixed())) {
    in.require(hash > last);
    read(hash);
  }
}

}  // namespace

uint64_t most_head_bytes(uint64_t shelves, uint64_t bytes_of_names) {
  return 16 + (4 * kMostVarintBytes) + (shelves * (8 + (3 * kMostVarintBytes))) + bytes_of_names;
}

std::string encode_head(const Manifest& manifest) {
  uint64_t names = 0;
  for (const SavedShelf& shelf : manifest.shelves)
    names += shelf.path.size() + shelf.version.size();
  std::string head(most_head_bytes(manifest.shelves.size(), names), '\0');
  WireWriter out(head.data());
  out.fixed(manifest.seed);
  out.varint(manifest.log_end);
  out.varint(manifest.log_bytes);
  out.signed_varint(manifest.closed_at);
  out.varint(manifest.shelves.size());
  for (const SavedShelf& shelf : manifest.shelves) {
    out.string(shelf.path);
    out.string(shelf.version);
    out.varint(shelf.contents.size());
    out.fixed(digest_of(shelf.contents, 0));
  }
  out.fixed(digest_of({head.data(), out.next()}, 0));
  head.resize(static_cast<size_t>(out.next() - head.data()));
  return head;
}

std::optional<Manifest> parse_manifest(std::string_view file) {
  WireReader in(file);
  Manifest manifest;
  manifest.seed = in.fixed();
  manifest.log_end = read_position(in, 0);
  manifest.log_bytes = in.varint();
  manifest.closed_at = in.signed_varint();
  std::vector<std::pair<uint64_t, uint64_t>> sizes_and_digests;
  for (size_t left = in.count(11); left != 0 && in.ok(); --left) {
    SavedShelf& shelf = manifest.shelves.emplace_back();
    shelf.path = in.string();
    shelf.version = in.string();
    const uint64_t size = in.varint();
    sizes_and_digests.emplace_back(size, in.fixed());
  }
  const uint64_t head_digest = digest_of(file.substr(0, file.size() - in.rest().size()), 0);
  in.require(in.fixed() == head_digest);
  for (size_t i = 0; i < manifest.shelves.size() && in.ok(); ++i) {
    manifest.shelves[i].contents = in.raw(sizes_and_digests[i].first);
    in.require(digest_of(manifest.shelves[i].contents, 0) == sizes_and_digests[i].second);
  }
  if (!in.ok() || !in.rest().empty()) return std::nullopt;
  return manifest;
}

std::optional<ShelfContents> parse_contents(std::string_view contents) {
  constexpr uint64_t kFingerprintMask = (uint64_t{1} << (8 * kFingerprintBytes)) - 1;
  WireReader in(contents);
  ShelfContents shelf;
  for (int64_t* field : fields_of(shelf.clock)) *field = in.signed_varint();
  const AgeOptions& ages = shelf.clock.ages;
  in.require(ages.max_age >= 0 && ages.max_idle >= 0 && ages.jitter >= 0 &&
             ages.jitter <= UINT32_MAX);
  const uint64_t floor = read_position(in, 0);
  shelf.keys.reserve(contents.size() / 17);  // What is not used is never touched.
  read_list(in, [&](uint64_t hash) {
    const uint64_t position = read_position(in, floor);
    const auto size_code = static_cast<uint16_t>(in.fixed(2));
    shelf.keys.push_back(
        {hash, position, in.fixed(kFingerprintBytes) & kFingerprintMask, size_code});
  });
  read_list(in, [&](uint64_t hash) {
    const uint64_t position = read_position(in, floor);
    shelf.tags.push_back({hash, position, in.varint()});
  });
  shelf.tag_clock = read_position(in, 0);
  for (const TagSlot& tag : shelf.tags) in.require(tag.generation <= shelf.tag_clock);
  shelf.order.resize(in.count(8));
  for (uint64_t& hash : shelf.order) hash = in.fixed();
  if (!in.ok() || !in.rest().empty()) return std::nullopt;
  return shelf;
}

uint64_t ContentsWriter::most_bytes(Counts counts, uint64_t span) {
  return ((kClockFields + 3) * kMostVarintBytes) + 16 +
         (counts.keys * (10 + kFingerprintBytes + varint_bytes(span))) +
         (counts.tags * (8 + (2 * kMostVarintBytes))) +
         (std::min(counts.in_order, counts.keys) * 8);
}

ContentsWriter::ContentsWriter(Counts counts, const SavedClock& clock, uint64_t floor,
                               uint64_t span)
    : left_{counts.keys, counts.tags, std::min(counts.in_order, counts.keys)},
      floor_(floor),
      bytes_(most_bytes(counts, span), '\0'),
      out_(bytes_.data()) {
  for (const int64_t* field : fields_of(clock)) out_.signed_varint(*field);
  out_.varint(floor);
}

void ContentsWriter::add(const KeySlot& slot) noexcept {
  if (left_.keys == 0) return;
  --left_.keys;
  out_.fixed(slot.hash);
  out_.varint(slot.position - floor_);
  out_.fixed(slot.size_code, 2);
  out_.fixed(slot.fingerprint, kFingerprintBytes);
}

void ContentsWriter::end_keys() noexcept { out_.fixed(0); }

// A record whose tag is left out is taken for invalidated.
void ContentsWriter::add(const TagSlot& slot) noexcept {
  if (left_.tags == 0) return;
  --left_.tags;
  out_.fixed(slot.hash);
  out_.varint(slot.position - floor_);
  out_.varint(slot.generation);
}

std::string ContentsWriter::finish(uint64_t tag_clock, std::span<const uint64_t> order) noexcept {
  out_.fixed(0);
  out_.varint(tag_clock);
  order = order.last(std::min<uint64_t>(order.size(), left_.in_order));
  out_.varint(order.size());
  for (const uint64_t hash : order) out_.fixed(hash);
  const auto size = static_cast<size_t>(out_.next() - bytes_.data());
  MAGAZINE_ASSERT(size <= bytes_.size());
  bytes_.resize(size);
  return std::move(bytes_);
}

}  // namespace magazine::internal::disk
