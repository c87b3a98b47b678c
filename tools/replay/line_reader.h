#pragma once

#include <iconv.h>

#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>

namespace magazine::replay {

struct Line {
  std::string text;  // without its ending
  uint64_t number = 0;
};

// Streams a text file as lines, whatever its line endings and byte order mark. Throws FileError.
class LineReader {
 public:
  // "-" is standard input.
  explicit LineReader(const std::string& path);

  // False at the end of the file.
  bool read(Line& line);

  // "FILE:LINE: message"
  std::string locate(uint64_t line_number, std::string_view message) const;
  const std::string& name() const { return name_; }

  uint64_t bytes_read() const { return bytes_read_; }
  // Unknown for a pipe.
  std::optional<uint64_t> size() const { return size_; }

 private:
  struct Close {
    void operator()(std::FILE* file) const;
    void operator()(iconv_t decoder) const;
  };

  [[noreturn]] void fail(std::string_view message) const;
  bool read_block();
  void detect_encoding();
  bool refill();

  std::string name_;
  std::unique_ptr<std::FILE, Close> file_;
  std::unique_ptr<std::remove_pointer_t<iconv_t>, Close> decoder_;  // null: bytes pass unchanged
  std::optional<uint64_t> size_;
  uint64_t bytes_read_ = 0;
  std::string undecoded_;
  std::string text_;
  size_t position_ = 0;  // in text_
  uint64_t line_number_ = 0;
  bool after_carriage_return_ = false;
};

}  // namespace magazine::replay
