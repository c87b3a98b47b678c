#include "magazine/key.h"

#include <algorithm>
#include <ostream>
#include <stdexcept>

#include "absl/status/status.h"
#include "key/canonical_text.h"

namespace magazine {
namespace {

template <typename Json>
absl::StatusOr<Key> key_or_error(const Json& value) {
  try {
    return Key(value);
  } catch (const std::invalid_argument& error) {
    return absl::InvalidArgumentError(error.what());
  }
}

}  // namespace

absl::StatusOr<Key> Key::from(const nlohmann::json& value) { return key_or_error(value); }

absl::StatusOr<Key> Key::from_ordered(const nlohmann::ordered_json& value) {
  return key_or_error(value);
}

Key::Key(const Key& other) : hash_(other.hash_) { copy_bytes(other.view()); }

Key::Key(Key&& other) noexcept { take(other); }

Key& Key::operator=(const Key& other) {
  if (this != &other) *this = Key(other);
  return *this;
}

Key& Key::operator=(Key&& other) noexcept {
  if (this != &other) take(other);
  return *this;
}

std::string Key::str() const { return internal::canonical_text(view()); }

std::ostream& operator<<(std::ostream& out, const Key& key) { return out << key.str(); }

void Key::own(internal::KeyView key) {
  hash_ = key.hash();
  copy_bytes(key);
}

void Key::copy_bytes(internal::KeyView key) {
  char* bytes = inline_;
  if (key.bytes.size() > kInlineBytes) {
    heap_ = std::make_unique_for_overwrite<char[]>(key.bytes.size());
    bytes = heap_.get();
  }
  key.bytes.copy(bytes, key.bytes.size());
  data_ = bytes;
  size_ = static_cast<uint32_t>(key.bytes.size());
  form_ = key.form;
}

void Key::take(Key& other) noexcept {
  data_ = other.data_;
  hash_ = other.hash_;
  size_ = other.size_;
  form_ = other.form_;
  heap_ = std::move(other.heap_);
  if (data_ == other.inline_) {
    std::copy_n(other.inline_, size_, inline_);
    data_ = inline_;
  } else if (heap_ != nullptr) {
    other.own({});  // The empty string, which allocates nothing.
  }
}

}  // namespace magazine
