#pragma once

#include <cstddef>
#include <iterator>
#include <string_view>

namespace magazine::internal {

// Feeds text to nlohmann's parser, and counts what it has read, which SAX events do not tell.
//
// White space between tokens is handed over as spaces. On an error the parser formats each control
// character since the last string or number, which for megabytes of newlines would take seconds.
class TextIterator {
 public:
  using iterator_category = std::input_iterator_tag;
  using value_type = char;
  using difference_type = std::ptrdiff_t;
  using pointer = void;
  using reference = char;

  TextIterator(std::string_view text, size_t offset, size_t& bytes_read)
      : at_(text.data() + offset), bytes_read_(&bytes_read) {}

  char operator*() const {
    const bool white_space = *at_ == '\n' || *at_ == '\r' || *at_ == '\t';
    return white_space && !in_string_ ? ' ' : *at_;
  }

  TextIterator& operator++() {
    if (*at_ == '"' && !escaped_) in_string_ = !in_string_;
    escaped_ = *at_ == '\\' && !escaped_;
    ++at_;
    ++*bytes_read_;
    return *this;
  }

  bool operator==(const TextIterator& other) const { return at_ == other.at_; }

 private:
  const char* at_;
  size_t* bytes_read_;
  bool in_string_ = false;
  bool escaped_ = false;
};

}  // namespace magazine::internal
