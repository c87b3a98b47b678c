// Key::parse: encodes the events of nlohmann's SAX parser, which neither recurses nor builds a
// tree.

#include <algorithm>
#include <iterator>
#include <nlohmann/json.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "key/canonical_text.h"
#include "key/error_text.h"
#include "key/reader.h"
#include "key/stray_bytes.h"
#include "key/text_iterator.h"
#include "magazine/key.h"

namespace magazine {
namespace internal {
namespace {

using nlohmann::json;
using namespace std::string_view_literals;

// The parser buffers a whole token before it can be measured, so the text needs its own bound.
// This one leaves room for the largest key with every byte written as \uXXXX.
constexpr size_t kMaxTextBytes = 8 * kMaxKeyBytes;

// The name of the encoding if `text` is UTF-16 or UTF-32, else null. JSON starts with an ASCII
// character, so without a byte order mark the zeros around that one tell.
const char* wide_encoding_of(std::string_view text) {
  if (text.starts_with("\xff\xfe\0\0"sv) || text.starts_with("\0\0\xfe\xff"sv)) return "UTF-32";
  if (text.starts_with("\xff\xfe") || text.starts_with("\xfe\xff")) return "UTF-16";
  const auto zeros_in_first = [text](size_t size) {
    return text.size() < size ? 0 : std::ranges::count(text.substr(0, size), '\0');
  };
  if (zeros_in_first(2) > 0 && zeros_in_first(4) == 3 && (text[0] != 0 || text[3] != 0)) {
    return "UTF-32";
  }
  return zeros_in_first(2) == 1 && text.size() % 2 == 0 ? "UTF-16" : nullptr;
}

// The cause in one of nlohmann's messages, without the token it quotes, which may be huge.
std::string syntax_cause(std::string message, const std::string& token) {
  constexpr std::string_view kTokenLabel = "; last read: '";
  if (const size_t at = message.find(kTokenLabel); at != std::string::npos) {
    message.erase(at, kTokenLabel.size() + token.size() + 1);
  }
  if (const size_t at = message.find(" - "); at != std::string::npos) message.erase(0, at + 3);
  return message;
}

// A better cause than "invalid literal" for what other languages allow, if `rest` starts with it.
const char* common_mistake(std::string_view rest) {
  if (rest.starts_with("NaN")) return "NaN is not a finite number";
  if (rest.starts_with("Infinity")) return "infinity is not a finite number";
  if (rest.starts_with("//") || rest.starts_with("/*")) return "comments are not allowed";
  if (rest.starts_with('\'')) return "strings need double quotes";
  return nullptr;
}

// Events refuse the text by throwing std::invalid_argument, as KeyWriter does.
class TextEncoder {
 public:
  TextEncoder(std::string_view text, KeyBuffer& buffer)
      : text_(text), stray_bytes_(text), writer_(buffer) {}

  absl::StatusOr<Key> encode() {
    try {
      // The parser would take a NUL for the end of the text.
      if (const size_t nul = text_.find('\0'); nul != std::string_view::npos) {
        fail_at(nul, "invalid key: not JSON: unescaped NUL byte");
      }
      const std::string_view input = stray_bytes_.masked_text();
      json::sax_parse(TextIterator(input, 0, bytes_read_),
                      TextIterator(input, input.size(), bytes_read_), this);
      return KeyAccess::copy(whole_string_ ? KeyView{*whole_string_} : writer_.finish());
    } catch (const std::invalid_argument& error) {
      return absl::InvalidArgumentError(absl::StrCat(error.what(), " ", where()));
    }
  }

  bool null() {
    writer_.add_null();
    return next_token();
  }

  bool boolean(bool value) {
    writer_.add_bool(value);
    return next_token();
  }

  bool number_integer(int64_t value) {
    writer_.add_integer(value);
    return next_token();
  }

  bool number_unsigned(uint64_t value) {
    writer_.add_integer(value);
    return next_token();
  }

  bool number_float(double value, const std::string& literal) {
    // An integer arrives here only if it needs more than 64 bits.
    if (literal.find_first_not_of("-0123456789") == std::string::npos) {
      std::string canonical;
      append_double(value, canonical);
      if (literal != canonical) {
        throw std::invalid_argument(
            "invalid key: integer out of the 64-bit range would lose digits; pass it as a string");
      }
    }
    writer_.add_double(value);
    return next_token();
  }

  bool string(std::string& value) {
    stray_bytes_.restore(value);
    if (writer_.size() > 0) {
      writer_.add_string(value);
    } else {
      if (value.size() > kMaxKeyBytes) throw_key_too_large();
      whole_string_ = std::move(value);
    }
    return next_token();
  }

  static bool binary(json::binary_t& /*value*/) { return false; }  // Text has no such event.

  bool start_array(size_t /*size*/) {
    writer_.open(kTagArray);
    return next_token();
  }

  bool end_array() {
    writer_.close();
    return next_token();
  }

  bool start_object(size_t /*size*/) {
    writer_.open(kTagObject);
    objects_.emplace_back();
    return next_token();
  }

  bool key(std::string& name) {
    std::vector<Member>& members = objects_.back();
    if (!members.empty()) members.back().end = writer_.size();
    members.push_back({writer_.size(), 0, token_offset()});
    return string(name);
  }

  bool end_object() {
    if (objects_.back().size() > 1) sort_members(objects_.back());
    objects_.pop_back();
    writer_.close();
    return next_token();
  }

  bool parse_error(size_t position, const std::string& token, const json::exception& error) {
    constexpr int kNumberOverflow = 406;
    if (error.id == kNumberOverflow) {
      throw std::invalid_argument("invalid key: number out of range, it overflows to infinity");
    }
    const size_t offset = std::min(position - 1, text_.size());
    std::string cause = syntax_cause(error.what(), token);
    const char* mistake = common_mistake(text_.substr(offset));
    if (mistake != nullptr && !cause.starts_with("invalid string")) cause = mistake;
    fail_at(offset, "invalid key: not JSON: " + cause);
  }

 private:
  struct Member {
    size_t begin;  // Of its name and value in writer_.
    size_t end;
    size_t text_offset;
  };

  void sort_members(std::vector<Member>& members) {
    members.back().end = writer_.size();
    const size_t begin = members.front().begin;
    const std::string unsorted(writer_.data() + begin, writer_.size() - begin);
    const auto bytes_of = [&](const Member& member) {
      return std::string_view(unsorted).substr(member.begin - begin, member.end - member.begin);
    };
    const auto name_of = [&](const Member& member) {
      return KeyReader(bytes_of(member)).next().string;
    };
    std::ranges::sort(members, {}, [&](const Member& member) {
      return std::pair(name_of(member), member.begin);
    });
    if (const auto twin = std::ranges::adjacent_find(members, {}, name_of); twin != members.end()) {
      fail_at(std::next(twin)->text_offset, duplicate_member_message(name_of(*twin)));
    }
    char* out = writer_.data() + begin;
    for (const Member& member : members) out = std::ranges::copy(bytes_of(member), out).out;
  }

  bool next_token() {
    previous_token_end_ = bytes_read_;
    return true;
  }

  // Where the token of the current event starts. Commas and colons raise no event.
  size_t token_offset() const {
    const size_t start = text_.find_first_not_of(" \t\r\n,:\xef\xbb\xbf", previous_token_end_);
    return std::min(start, text_.size());
  }

  [[noreturn]] void fail_at(size_t offset, const std::string& message) {
    error_offset_ = offset;
    throw std::invalid_argument(message);
  }

  std::string where() const {
    constexpr size_t kContextBytes = 8;
    const size_t offset = error_offset_.value_or(token_offset());
    return absl::StrCat("at ", line_and_column(text_, offset), ", near ",
                        excerpt(text_.substr(offset - std::min(offset, kContextBytes))));
  }

  std::string_view text_;
  StrayBytes stray_bytes_;
  KeyWriter writer_;
  std::optional<std::string> whole_string_;   // Set if the key is one string.
  std::vector<std::vector<Member>> objects_;  // The open ones, outermost first.
  size_t bytes_read_ = 0;
  size_t previous_token_end_ = 0;
  std::optional<size_t> error_offset_;  // Set if the error is not at the current token.
};

}  // namespace
}  // namespace internal

absl::StatusOr<Key> Key::parse(std::string_view text) {
  if (const char* encoding = internal::wide_encoding_of(text)) {
    return absl::InvalidArgumentError(absl::StrCat("invalid key: the text looks like ", encoding,
                                                   ", which has NUL bytes; convert it to UTF-8"));
  }
  if (text.size() > internal::kMaxTextBytes) {
    return absl::InvalidArgumentError(
        "invalid key: too large, the size limit is 1 MiB for a key and 8 MiB for its text");
  }
  internal::KeyBuffer buffer;
  return internal::TextEncoder(text, buffer).encode();
}

}  // namespace magazine
