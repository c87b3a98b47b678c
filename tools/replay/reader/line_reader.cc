#include "replay/reader/line_reader.h"

#include <algorithm>
#include <utility>

#include <absl/strings/str_format.h>

#include "replay/error.h"

namespace magazine::replay {
namespace {

using namespace std::string_view_literals;

constexpr size_t kLongestCharacter = 4;
constexpr size_t kLongestLine = size_t{1} << 20;  // no key is longer
constexpr std::string_view kUtf8Mark = "\xEF\xBB\xBF";

struct Signature {
  std::string_view bytes;
  const char* meaning;
};

// The mark of UTF-32LE starts with that of UTF-16LE, so it comes first.
constexpr Signature kEncodings[] = {
    {"\xFF\xFE\0\0"sv, "UTF-32LE"},
    {"\0\0\xFE\xFF"sv, "UTF-32BE"},
    {"\xFF\xFE", "UTF-16LE"},
    {"\xFE\xFF", "UTF-16BE"},
};

bool is_control(char c) { return static_cast<unsigned char>(c) < ' ' && c != '\t'; }

}  // namespace

void LineReader::Close::operator()(iconv_t decoder) const { iconv_close(decoder); }

LineReader::LineReader(const std::string& path) : file_(path) {
  read_a_character();
  detect_encoding();
}

bool LineReader::read(Line& line) {
  line.text.clear();
  line.number = ++line_number_;
  bool ended = false;
  while (!ended && (position_ < text_.size() || refill())) {
    if (std::exchange(after_carriage_return_, false) && text_[position_] == '\n') {
      ++position_;
      continue;
    }
    const std::string_view rest = std::string_view(text_).substr(position_);
    const auto length = static_cast<size_t>(std::ranges::find_if(rest, is_control) - rest.begin());
    line.text += rest.substr(0, length);
    position_ += length;
    if (line.text.size() > kLongestLine) fail(line_number_, "the line is longer than 1 MiB");
    if (length == rest.size()) continue;

    const char stop = text_[position_++];
    if (stop != '\n' && stop != '\r') {
      fail(line_number_,
           absl::StrFormat("byte 0x%02X is not text; is this a binary file%s?", stop,
                           stop == '\0' ? ", or UTF-16 without a byte order mark" : ""));
    }
    after_carriage_return_ = stop == '\r';
    ended = true;
  }
  // On any line, because files get joined with cat.
  if (line.text.starts_with(kUtf8Mark)) line.text.erase(0, kUtf8Mark.size());
  return ended || !line.text.empty();
}

std::string LineReader::locate(uint64_t line_number, std::string_view message) const {
  return absl::StrFormat("%s:%d: %s", file_.name(), line_number, message);
}

void LineReader::fail(uint64_t line_number, std::string_view message) {
  file_.check_archive();
  throw FileError(locate(line_number, message));
}

// A decompressor's blocks may be of any length.
void LineReader::read_a_character() {
  while (undecoded_.size() < kLongestCharacter) {
    const std::string block = file_.read();
    if (block.empty()) return;
    undecoded_ += block;
  }
}

void LineReader::detect_encoding() {
  for (const Signature& encoding : kEncodings) {
    if (!undecoded_.starts_with(encoding.bytes)) continue;
    iconv_t decoder = iconv_open("UTF-8", encoding.meaning);
    if (reinterpret_cast<intptr_t>(decoder) == -1) {
      file_.fail(
          absl::StrFormat("this system cannot decode %s; save it as UTF-8", encoding.meaning));
    }
    decoder_.reset(decoder);
    return;
  }
}

// Replaces text_ with the next part of the file. False at the end.
bool LineReader::refill() {
  read_a_character();
  if (undecoded_.empty()) return false;
  position_ = 0;
  if (!decoder_) {
    text_.swap(undecoded_);
    undecoded_.clear();
    return true;
  }
  text_.resize(2 * undecoded_.size());  // two bytes become three at most
  char* in = undecoded_.data();
  char* out = text_.data();
  size_t in_left = undecoded_.size();
  size_t out_left = text_.size();
  // It stops before a split or broken character. Only a broken one stops it again, next time.
  iconv(decoder_.get(), &in, &in_left, &out, &out_left);
  text_.resize(text_.size() - out_left);
  undecoded_.erase(0, undecoded_.size() - in_left);
  if (text_.empty())
    fail(line_number_, "broken character in UTF-16 or UTF-32 text; is the file cut short?");
  return true;
}

}  // namespace magazine::replay
