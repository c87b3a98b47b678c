#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <memory>
#include <stdexcept>
#include <utility>

#include "key/reader.h"
#include "magazine/internal/key_writer.h"

namespace magazine::internal {
namespace {

// Writes `value` if some int64 or uint64 equals it. NaN fails both range checks.
template <typename Float>
bool add_if_integer(Float value, KeyWriter& writer) {
  if (value >= Float{-0x1p63} && value < Float{0x1p63}) {
    const auto integer = static_cast<int64_t>(value);
    if (static_cast<Float>(integer) != value) return false;
    writer.add_integer(integer);
    return true;
  }
  if (value > 0 && value < Float{0x1p64}) {
    const auto integer = static_cast<uint64_t>(value);
    if (static_cast<Float>(integer) != value) return false;
    writer.add_integer(integer);
    return true;
  }
  return false;
}

size_t nesting_of(std::string_view encoded) {
  size_t depth = 0;
  size_t deepest = 0;
  for (KeyReader reader(encoded); !reader.done();) {
    const KeyTag tag = reader.next().tag;
    if (tag == kTagArray || tag == kTagObject) deepest = std::max(deepest, ++depth);
    if (tag == kTagEnd) --depth;
  }
  return deepest;
}

}  // namespace

void throw_key_too_large() {
  throw std::invalid_argument("invalid key: too large, the size limit is 1 MiB");
}

void throw_key_too_deep() {
  throw std::invalid_argument("invalid key: nesting too deep, the depth limit is 256 levels");
}

void throw_key_null_pointer() {
  throw std::invalid_argument("invalid key: a null pointer is not a string");
}

void KeyWriter::add_double(double value) {
  if (add_if_integer(value, *this)) return;
  if (std::isnan(value)) throw std::invalid_argument("invalid key: NaN is not a finite number");
  if (std::isinf(value)) {
    throw std::invalid_argument("invalid key: infinity is not a finite number");
  }
  char* out = room_for(kMaxNumberBytes);
  store_number(kTagDouble, std::bit_cast<uint64_t>(value), out);
  next_ = out + kMaxNumberBytes;
}

void KeyWriter::add_long_double(long double value) {
  if (add_if_integer(value, *this)) return;
  if (std::isfinite(value) && std::fabs(value) > std::numeric_limits<double>::max()) {
    throw std::invalid_argument("invalid key: number out of the range of a double");
  }
  add_double(static_cast<double>(value));
}

void KeyWriter::add_key(KeyView key) {
  if (key.form == KeyForm::kString) {
    add_string(key.bytes);
    return;
  }
  // Each level takes two bytes, so a short key needs no scan.
  const size_t levels_left = kMaxKeyDepth - depth_;
  if (key.bytes.size() / 2 > levels_left && nesting_of(key.bytes) > levels_left) {
    throw_key_too_deep();
  }
  add_raw(key.bytes);
}

void KeyWriter::add_long_string(std::string_view bytes) {
  if (bytes.size() > kMaxKeyBytes) throw_key_too_large();
  char* out = room_for(kMaxNumberBytes);
  store_number(kTagLongString, bytes.size(), out);
  next_ = out + 1 + sizeof(uint32_t);
  add_raw(bytes);
}

void KeyWriter::add_raw(std::string_view bytes) {
  std::memcpy(room_for(bytes.size()), bytes.data(), bytes.size());
  next_ += bytes.size();
}

void KeyWriter::grow(size_t bytes) {
  // A number asks for more room than it keeps, so the exact limit is left to finish().
  constexpr size_t kMaxCapacity = kMaxKeyBytes + kMaxNumberBytes;
  const size_t used = size();
  if (bytes > kMaxCapacity - used) throw_key_too_large();
  const size_t capacity = std::min(2 * (used + bytes), kMaxCapacity);
  auto larger = std::make_unique_for_overwrite<char[]>(capacity);
  std::memcpy(larger.get(), begin_, used);
  begin_ = larger.get();
  next_ = begin_ + used;
  end_ = begin_ + capacity;
  delete[] std::exchange(buffer_->heap, larger.release());
}

}  // namespace magazine::internal
