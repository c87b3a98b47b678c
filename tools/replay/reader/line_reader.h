#pragma once

#include <iconv.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>

#include "replay/reader/input_file.h"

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
  [[noreturn]] void fail(uint64_t line_number, std::string_view message);

  const InputFile& file() const { return file_; }

 private:
  struct Close {
    void operator()(iconv_t decoder) const;
  };

  void read_a_character();
  void detect_encoding();
  bool refill();

  InputFile file_;
  std::unique_ptr<std::remove_pointer_t<iconv_t>, Close> decoder_;  // null: bytes pass unchanged
  std::string undecoded_;
  std::string text_;
  size_t position_ = 0;  // in text_
  uint64_t line_number_ = 0;
  bool after_carriage_return_ = false;
};

}  // namespace magazine::replay
