#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <source_location>

#include "magazine/internal/key_source.h"
#include "magazine/internal/key_view.h"
#include "magazine/internal/key_writer.h"
#include "magazine/key.h"

namespace magazine::internal {

// The type of every `key` parameter: the key's canonical bytes and the line that passed it.
// It borrows from its argument, so it lives only as long as the call.
class KeyArg {
 public:
  // NOLINTBEGIN(google-explicit-constructor): callers never name this type.

  // Throws std::invalid_argument if `value` is not a valid key.
  template <KeySource T>
  KeyArg(const T& value, std::source_location site = std::source_location::current())
      : view_(encode_key(value, buffer_)), site_(site) {}

  template <std::same_as<Key> T>
  KeyArg(const T& key, std::source_location site = std::source_location::current()) noexcept
      : view_(KeyAccess::view(key)), hash_(KeyAccess::hash(key)), site_(site) {}

  // NOLINTEND(google-explicit-constructor)

  // The same key, on behalf of another line.
  KeyArg(const KeyArg& other, std::source_location site) noexcept
      : view_(other.view_), hash_(other.hash_), site_(site) {}

  // {"user"} could be a string or an array. Write Key::of("user") for the array.
  template <typename T>
  KeyArg(std::initializer_list<T>) = delete;

  KeyArg(const KeyArg&) = delete;
  KeyArg& operator=(const KeyArg&) = delete;
  ~KeyArg() = default;

  KeyView view() const { return view_; }
  uint64_t hash() const { return hash_ != 0 ? hash_ : view_.hash(); }
  std::source_location site() const { return site_; }

 private:
  KeyBuffer buffer_;  // Before view_, whose initialiser writes to it.
  KeyView view_;
  uint64_t hash_ = 0;  // Zero unless a Key supplied it.
  std::source_location site_;
};

}  // namespace magazine::internal
