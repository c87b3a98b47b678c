#include "key/canonical_text.h"

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>
#include <iterator>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "key/reader.h"
#include "key/utf8.h"

namespace magazine::internal {
namespace {

// RFC 8785 orders members by these units. That differs from byte order beyond U+D7FF.
std::u16string utf16_of(std::string_view bytes) {
  std::u16string units;
  while (!bytes.empty()) {
    const auto [code_point, size] = first_character(bytes);
    bytes.remove_prefix(size);
    if (code_point < 0x10000) {
      units += static_cast<char16_t>(code_point);
    } else {
      units += static_cast<char16_t>(0xd800 + ((code_point - 0x10000) >> 10));
      units += static_cast<char16_t>(0xdc00 + (code_point & 0x3ff));
    }
  }
  return units;
}

// Prints tokens in the order they are stored, and reorders an object's members as it closes.
class Printer {
 public:
  std::string print(std::string_view encoded) && {
    for (KeyReader reader(encoded); !reader.done();) {
      KeyToken token = reader.next();
      if (token.tag == kTagEnd) {
        close();
        continue;
      }
      if (!open_.empty()) {
        if (out_.size() > open_.back().begin) out_ += ',';
        if (open_.back().tag == kTagObject) {
          add_name(token.string);
          token = reader.next();
        }
      }
      add_value(token);
    }
    return std::move(out_);
  }

 private:
  struct Member {
    std::u16string name;
    size_t begin;  // Of `"name":value` in out_.
    size_t end;
  };

  struct Container {
    KeyTag tag;
    size_t begin;  // Of its contents in out_.
    std::vector<Member> members;
  };

  void add_name(std::string_view name) {
    std::vector<Member>& members = open_.back().members;
    if (!members.empty()) members.back().end = out_.size() - 1;
    members.push_back({utf16_of(name), out_.size(), 0});
    append_quoted(name, out_);
    out_ += ':';
  }

  void add_value(const KeyToken& token) {
    switch (token.tag) {
      case kTagArray:
      case kTagObject:
        out_ += token.tag == kTagArray ? '[' : '{';
        open_.push_back({token.tag, out_.size(), {}});
        break;
      case kTagShortString:
        append_quoted(token.string, out_);
        break;
      case kTagUnsigned:
        absl::StrAppend(&out_, token.bits);
        break;
      case kTagNegative:
        absl::StrAppend(&out_, std::bit_cast<int64_t>(token.bits));
        break;
      case kTagDouble:
        append_double(std::bit_cast<double>(token.bits), out_);
        break;
      case kTagTrue:
        out_ += "true";
        break;
      case kTagFalse:
        out_ += "false";
        break;
      default:
        out_ += "null";
    }
  }

  void close() {
    Container& container = open_.back();
    if (!std::ranges::is_sorted(container.members, {}, &Member::name)) reorder(container);
    out_ += container.tag == kTagArray ? ']' : '}';
    open_.pop_back();
  }

  void reorder(Container& object) {
    object.members.back().end = out_.size();
    std::ranges::sort(object.members, {}, &Member::name);
    std::string sorted;
    for (const Member& member : object.members) {
      if (!sorted.empty()) sorted += ',';
      sorted.append(out_, member.begin, member.end - member.begin);
    }
    out_.resize(object.begin);
    out_ += sorted;
  }

  std::string out_;
  std::vector<Container> open_;
};

}  // namespace

std::string canonical_text(KeyView key) {
  if (key.form == KeyForm::kEncoded) return Printer().print(key.bytes);
  std::string text;
  append_quoted(key.bytes, text);
  return text;
}

std::string block_key_text(KeyView key) {
  if (std::ranges::all_of(key.bytes, absl::ascii_isprint)) return canonical_text(key);
  return absl::StrCat("0x", absl::BytesToHexString({key.bytes.data(), key.bytes.size()}));
}

void append_quoted(std::string_view bytes, std::string& out) {
  constexpr std::u32string_view kEscaped = U"\"\\\b\f\n\r\t";
  constexpr std::string_view kEscapeLetters = "\"\\bfnrt";
  out += '"';
  while (!bytes.empty()) {
    const auto [code_point, size] = first_character(bytes);
    if (const size_t escape = kEscaped.find(code_point); escape != std::u32string_view::npos) {
      out += '\\';
      out += kEscapeLetters[escape];
    } else if (code_point < 0x20 || is_stray_byte(code_point)) {
      absl::StrAppend(&out, "\\u", absl::Hex(uint32_t{code_point}, absl::kZeroPad4));
    } else {
      out += bytes.substr(0, size);
    }
    bytes.remove_prefix(size);
  }
  out += '"';
}

void append_double(double value, std::string& out) {
  // The fewest digits that read back as `value`, as d.ddde+xx.
  char buffer[32];
  char* end =
      std::to_chars(buffer, std::end(buffer), std::fabs(value), std::chars_format::scientific).ptr;
  char* e = std::find(buffer, end, 'e');
  int exponent = 0;
  std::from_chars(e + (e[1] == '+' ? 2 : 1), end, exponent);

  if (value < 0) out += '-';
  // ECMAScript, which the RFC follows, uses an exponent below 1e-6 and from 1e21.
  if (exponent < -6 || exponent >= 21) {
    out.append(buffer, e);
    absl::StrAppend(&out, exponent < 0 ? "e" : "e+", exponent);
    return;
  }
  std::string digits(buffer, std::remove(buffer, e, '.'));
  if (exponent < 0) {
    out.append("0.").append(static_cast<size_t>(-exponent - 1), '0');
  } else if (const size_t whole = static_cast<size_t>(exponent) + 1; whole < digits.size()) {
    digits.insert(whole, 1, '.');
  } else {
    digits.resize(whole, '0');
  }
  out += digits;
}

}  // namespace magazine::internal
