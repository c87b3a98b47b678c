#pragma once

#include "magazine/internal/abi.h"

// A key is a JSON value, compared by value.
//
//   using magazine::Key;
//   Key(7) == Key(7.0);                               // One number, however it is typed.
//   Key::of("user", 42).str();                        // ["user",42]
//   absl::StatusOr<Key> key = Key::parse(request);    // Untrusted text.
//
// Caches take strings, numbers and JSON directly. Make a Key to keep one, to encode and hash it
// once for many lookups, or to check untrusted input without exceptions.
//
// A key holds no NaN or infinity, nests at most 256 levels and takes at most 1 MiB. Its strings may
// hold any bytes. docs/api.md has the details.

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <iosfwd>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <string_view>
#include <utility>

#include "absl/hash/hash.h"
#include "absl/status/statusor.h"
#include "magazine/internal/key_source.h"
#include "magazine/internal/key_view.h"
#include "magazine/internal/key_writer.h"

namespace magazine {

namespace internal {
struct KeyAccess;
}  // namespace internal

class Key {
 public:
  // From a string, a number, an enum, a bool, nullptr, or a nlohmann::json or ordered_json.
  // Throws std::invalid_argument if `value` is not a valid key.
  template <internal::KeySource T>
  explicit Key(const T& value) {
    internal::KeyBuffer buffer;
    own(internal::encode_key(value, buffer));
  }

  // The array of `parts`, each a Key or anything a Key is made from. A short one allocates nothing.
  // Throws std::invalid_argument if the array is not a valid key.
  template <typename... Parts>
    requires((internal::KeySource<Parts> || std::same_as<Parts, Key>) && ...)
  static Key of(const Parts&... parts) {
    internal::KeyBuffer buffer;
    internal::KeyWriter writer(buffer);
    writer.open(internal::kTagArray);
    (add_part(parts, writer), ...);
    writer.close();
    return {Owning{}, writer.finish()};
  }

  // From UTF-8 JSON text. An InvalidArgument error says what is wrong, at which line and column.
  static absl::StatusOr<Key> parse(std::string_view text);

  // Key(value), with an InvalidArgument error in place of the exception.
  static absl::StatusOr<Key> from(const nlohmann::json& value);
  template <std::same_as<nlohmann::ordered_json> OrderedJson>
  static absl::StatusOr<Key> from(const OrderedJson& value) {
    return from_ordered(value);
  }

  // A key that was moved from is still a valid key, of unspecified value.
  Key(const Key& other);
  Key(Key&& other) noexcept;
  Key& operator=(const Key& other);
  Key& operator=(Key&& other) noexcept;
  ~Key() = default;

  // The RFC 8785 canonical text, with every digit of a 64-bit integer. A byte that is not part of
  // UTF-8 is written as \udc80 to \udcff. parse() gives the key back.
  std::string str() const;

  // The value, with the bytes of its strings unchanged. Include <nlohmann/json.hpp> to call this.
  nlohmann::json json() const;

  friend bool operator==(const Key& a, const Key& b) noexcept {
    return a.hash_ == b.hash_ && a.view() == b.view();
  }

  // Writes str().
  friend std::ostream& operator<<(std::ostream& out, const Key& key);

  // Hashes may differ from one run of a program to the next.
  template <typename State>
  friend State AbslHashValue(State state, const Key& key) {
    return State::combine(std::move(state), key.hash_);
  }

 private:
  friend struct internal::KeyAccess;
  friend struct std::hash<Key>;

  struct Owning {};
  struct Borrowing {};

  // Holds a Key::of with a name, a UUID and a number or two.
  static constexpr size_t kInlineBytes = 64;

  Key(Owning /*tag*/, internal::KeyView key) { own(key); }
  Key(Borrowing /*tag*/, internal::KeyView key) noexcept
      : data_(key.bytes.data()),
        hash_(key.hash()),
        size_(static_cast<uint32_t>(key.bytes.size())),
        form_(key.form) {}

  static absl::StatusOr<Key> from_ordered(const nlohmann::ordered_json& value);

  template <typename Part>
  static void add_part(const Part& part, internal::KeyWriter& writer) {
    if constexpr (std::same_as<Part, Key>) {
      writer.add_key(part.view());
    } else {
      internal::add_value(part, writer);
    }
  }

  void own(internal::KeyView key);
  void copy_bytes(internal::KeyView key);
  void take(Key& other) noexcept;
  internal::KeyView view() const noexcept { return {{data_, size_}, form_}; }

  const char* data_ = nullptr;  // In inline_, in heap_, or borrowed from a cache entry.
  uint64_t hash_ = 0;
  uint32_t size_ = 0;
  internal::KeyForm form_ = internal::KeyForm::kString;
  std::unique_ptr<char[]> heap_;
  char inline_[kInlineBytes];
};

namespace internal {

struct KeyAccess {
  static KeyView view(const Key& key) noexcept { return key.view(); }
  static uint64_t hash(const Key& key) noexcept { return key.hash_; }
  static size_t heap_bytes(const Key& key) noexcept { return key.heap_ ? key.size_ : 0; }
  static Key copy(KeyView key) { return {Key::Owning{}, key}; }

  // Valid while the bytes of `key` are, so hand it out only as const Key&. A copy of it owns.
  static Key borrow(KeyView key) noexcept { return {Key::Borrowing{}, key}; }
};

}  // namespace internal
}  // namespace magazine

template <>
struct std::hash<magazine::Key> {
  size_t operator()(const magazine::Key& key) const noexcept { return key.hash_; }
};
