#include "disk/record.h"

#include "base/assert.h"
#include "disk/digest.h"
#include "disk/wire.h"
#include "key/well_formed.h"

namespace magazine::internal::disk {
namespace {

constexpr size_t kChecksumBytes = 8;
constexpr size_t kMostEnvelopeBytes = kChecksumBytes + 1 + (3 * kMostVarintBytes);

// Which fields a record has.
constexpr uint64_t kKeyIsEncoded = 1;
constexpr uint64_t kHasHeft = 2;
constexpr uint64_t kHasTags = 4;
constexpr uint64_t kHasFirstTime = 8;  // And a bit for each of the others.
constexpr std::optional<int64_t> EntryTimes::* kTimes[] = {
    &EntryTimes::born,    &EntryTimes::used,          &EntryTimes::refresh_at,
    &EntryTimes::max_age, &EntryTimes::refresh_after, &EntryTimes::jitter};

constexpr size_t kMostTags = 1024;

uint64_t fields_of(const Record& record) {
  uint64_t fields = record.key.form == KeyForm::kEncoded ? kKeyIsEncoded : 0;
  if (record.facts.heft) fields |= kHasHeft;
  if (!record.facts.tags.empty()) fields |= kHasTags;
  for (size_t i = 0; i < std::size(kTimes); ++i) {
    if (record.facts.times.*kTimes[i]) fields |= kHasFirstTime << i;
  }
  return fields;
}

KeyView read_key(WireReader& in, bool is_encoded) {
  const KeyView key{in.string(), is_encoded ? KeyForm::kEncoded : KeyForm::kString};
  in.require(is_well_formed(key));
  return key;
}

bool read_bool(WireReader& in) {
  const uint64_t byte = in.fixed(1);
  in.require(byte <= 1);
  return byte == 1;
}

Record read_record(WireReader& in) {
  Record record;
  record.is_compressed = read_bool(in);
  record.saved_at_ms = in.signed_varint();
  record.tag_stamp = in.varint();
  const uint64_t fields = in.varint();
  in.require(fields < kHasFirstTime << std::size(kTimes));
  record.key = read_key(in, (fields & kKeyIsEncoded) != 0);
  if ((fields & kHasHeft) != 0) record.facts.heft = in.varint();
  for (size_t i = 0; i < std::size(kTimes); ++i) {
    if ((fields & (kHasFirstTime << i)) != 0) record.facts.times.*kTimes[i] = in.signed_varint();
  }
  const EntryTimes& times = record.facts.times;
  in.require(times.max_age.value_or(1) > 0 && times.refresh_after.value_or(0) >= 0);
  const size_t tags = (fields & kHasTags) != 0 ? in.count(2) : 0;
  in.require(tags <= kMostTags);
  while (in.ok() && record.facts.tags.size() < tags) {
    const bool is_encoded = read_bool(in);
    record.facts.tags.push_back(read_key(in, is_encoded));
  }
  record.value = in.string();
  return record;
}

}  // namespace

// With its position in it, an old record that turns up in another's place is not taken for that.
void Encoded::seal(uint64_t position) const { WireWriter(bytes.get()).fixed(digest + position); }

Encoder::Encoder(const Record& record, uint64_t seed)
    : value_digest_(digest_of(record.value, seed)), value_size_(record.value.size()) {
  size_t room = 2 + record.key.bytes.size() + ((3 + std::size(kTimes)) * kMostVarintBytes);
  for (const KeyView tag : record.facts.tags) room += 1 + kMostVarintBytes + tag.bytes.size();
  description_.resize(room);

  WireWriter out(description_.data());
  out.varint(fields_of(record));
  out.string(record.key.bytes);
  if (record.facts.heft) out.varint(*record.facts.heft);
  for (const auto time : kTimes) {
    if (record.facts.times.*time) out.signed_varint(*(record.facts.times.*time));
  }
  if (!record.facts.tags.empty()) out.varint(record.facts.tags.size());
  for (const KeyView tag : record.facts.tags) {
    out.fixed(tag.form == KeyForm::kEncoded ? 1 : 0, 1);
    out.string(tag.bytes);
  }
  description_.resize(static_cast<size_t>(out.next() - description_.data()));
}

uint64_t Encoder::fingerprint() const {
  return digest_of({description_.data(), description_.size()}, value_digest_) >>
         (64 - (8 * kFingerprintBytes));
}

size_t Encoder::most_bytes() const {
  return kMostEnvelopeBytes + description_.size() + value_size_;
}

Encoded Encoder::encode(const Record& record) const {
  MAGAZINE_ASSERT(record.value.size() == value_size_);
  Encoded encoded{std::make_shared_for_overwrite<char[]>(most_bytes())};
  char* const head = encoded.bytes.get() + kChecksumBytes;
  WireWriter out(head);
  out.fixed(record.is_compressed ? 1 : 0, 1);
  out.signed_varint(record.saved_at_ms);
  out.varint(record.tag_stamp);
  out.raw({description_.data(), description_.size()});
  out.varint(value_size_);
  encoded.digest = digest_of({head, out.next()}, value_digest_);
  out.raw(record.value);
  encoded.size = static_cast<size_t>(out.next() - encoded.bytes.get());
  return encoded;
}

std::optional<Record> parse_record(std::string_view bytes, uint64_t position, uint64_t seed) {
  WireReader in(bytes);
  const uint64_t checksum = in.fixed();
  Record record = read_record(in);
  if (!in.ok()) return std::nullopt;
  const size_t described = bytes.size() - kChecksumBytes - record.value.size() - in.rest().size();
  const uint64_t digest =
      digest_of(bytes.substr(kChecksumBytes, described), digest_of(record.value, seed));
  if (digest + position != checksum) return std::nullopt;
  return record;
}

Record parse_own(const Encoded& encoded) {
  WireReader in(encoded.view().substr(kChecksumBytes));
  Record record = read_record(in);
  MAGAZINE_ASSERT(in.ok());
  return record;
}

}  // namespace magazine::internal::disk
