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

template <class T>
concept NoKey = !KeySource<T> && !std::same_as<T, Key>;

// The type of every `key` parameter: the key's canonical bytes and the line that passed it.
// It borrows from its argument, so it lives only as long as the call.
class KeyArg {
 public:
  // NOLINTBEGIN(google-explicit-constructor): callers never name this type.

  // Throws std::invalid_argument if `value` is not a valid key.
  template <KeySource T>
  [[gnu::always_inline]] KeyArg(const T& value,
                                std::source_location site = std::source_location::current())
      : site_(site) {
    set_view(encode_key(value, buffer_));
  }

  template <std::same_as<Key> T>
  KeyArg(const T& key, std::source_location site = std::source_location::current()) noexcept
      : hash_(KeyAccess::hash(key)), site_(site) {
    set_view(KeyAccess::view(key));
  }

  // Compilers quote the line of a deleted function, and so its comment.
  template <NoKey T>
  KeyArg(const T&) = delete;  // Not a key: pass Key::of(its members), or nlohmann::json(it).

  // NOLINTEND(google-explicit-constructor)

  // The same key, on behalf of another line.
  KeyArg(const KeyArg& other, std::source_location site) noexcept
      : KeyArg(other, site, other.hash_) {}
  KeyArg(const KeyArg& other, std::source_location site, uint64_t known_hash) noexcept
      : hash_(known_hash), site_(site) {
    set_view(other.view());
  }

  // {"user"} could be a string or an array. Write Key::of("user") for the array.
  template <typename T>
  KeyArg(std::initializer_list<T>) = delete;

  KeyArg(const KeyArg&) = delete;
  KeyArg& operator=(const KeyArg&) = delete;
  [[gnu::always_inline]] ~KeyArg() = default;  // A call would force the object into memory.

  KeyView view() const { return {{data_, size_}, form_}; }
  [[gnu::always_inline]] uint64_t hash() const { return hash_ != 0 ? hash_ : view().hash(); }
  std::source_location site() const { return site_; }

 private:
  void set_view(const KeyView& view) {
    data_ = view.bytes.data();
    size_ = view.bytes.size();
    form_ = view.form;
  }

  KeyBuffer buffer_;
  // Not a KeyView, which compilers copy in wide moves that stall on the narrow stores before them.
  const char* data_ = nullptr;
  size_t size_ = 0;
  KeyForm form_ = KeyForm::kString;
  uint64_t hash_ = 0;  // Zero unless a Key supplied it.
  std::source_location site_;
};

}  // namespace magazine::internal
