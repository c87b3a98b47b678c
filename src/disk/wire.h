// The numbers and strings that a Disk's files are made of. docs/disk.md has the format.

#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace magazine::internal::disk {

inline constexpr size_t kMostVarintBytes = 10;

inline size_t varint_bytes(uint64_t value) {
  return static_cast<size_t>(64 - std::countl_zero(value | 1) + 6) / 7;
}

// The caller has made room for all that it writes.
class WireWriter {
 public:
  explicit WireWriter(char* out) : next_(out) {}

  char* next() const { return next_; }

  void fixed(uint64_t value, size_t bytes = 8) {
    for (size_t i = 0; i < bytes; ++i) next_[i] = static_cast<char>(value >> (8 * i));
    next_ += bytes;
  }

  void varint(uint64_t value) {
    for (; value >= 0x80; value >>= 7) *next_++ = static_cast<char>(value | 0x80);
    *next_++ = static_cast<char>(value);
  }

  void signed_varint(int64_t value) {
    varint((static_cast<uint64_t>(value) << 1) ^ static_cast<uint64_t>(value >> 63));
  }

  void raw(std::string_view bytes) { next_ += bytes.copy(next_, bytes.size()); }

  void string(std::string_view bytes) {
    varint(bytes.size());
    raw(bytes);
  }

 private:
  char* next_;
};

// It trusts nothing. After the first fault every answer is zero or empty, so callers ask ok() once.
class WireReader {
 public:
  explicit WireReader(std::string_view bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }
  std::string_view rest() const { return rest_; }

  void require(bool condition) {
    if (condition) return;
    ok_ = false;
    rest_.remove_prefix(rest_.size());
  }

  std::string_view raw(uint64_t size) {
    require(size <= rest_.size());
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(bytes.size());
    return bytes;
  }

  uint64_t fixed(size_t size = 8) {
    const std::string_view bytes = raw(size);
    if (!ok_) return 0;
    uint64_t value = 0;
    for (size_t i = 0; i < size; ++i) value |= uint64_t{static_cast<uint8_t>(bytes[i])} << (8 * i);
    return value;
  }

  uint64_t varint() {
    uint64_t value = 0;
    for (int shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) return value;
    }
    require(false);
    return 0;
  }

  int64_t signed_varint() {
    const uint64_t bits = varint();
    return static_cast<int64_t>((bits >> 1) ^ -(bits & 1));
  }

  std::string_view string() { return raw(varint()); }

  // How many things follow, of which each takes at least `bytes_each`.
  size_t count(size_t bytes_each) {
    const uint64_t claimed = varint();
    require(claimed <= rest_.size() / bytes_each);
    return ok_ ? claimed : 0;
  }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace magazine::internal::disk
