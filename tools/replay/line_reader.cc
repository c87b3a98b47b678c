#include "replay/line_reader.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <system_error>
#include <utility>

#include <absl/strings/str_format.h>

#include "replay/error.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

using namespace std::string_view_literals;

constexpr size_t kBlockSize = size_t{64} << 10;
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

constexpr Signature kNotText[] = {
    {"\x1F\x8B", "compressed with gzip; use: gzip -dc FILE | ./run replay ... -"},
    {"\xFD\x37zXZ", "compressed with xz; use: xz -dc FILE | ./run replay ... -"},
    {"\x28\xB5\x2F\xFD", "compressed with zstd; use: zstd -dc FILE | ./run replay ... -"},
    {"BZh91AY&SY", "compressed with bzip2; use: bzip2 -dc FILE | ./run replay ... -"},
    {"PK\x03\x04", "a zip archive or a spreadsheet; unpack it, or save it as CSV"},
};

bool is_control(char c) { return static_cast<unsigned char>(c) < ' ' && c != '\t'; }

std::string last_error() { return std::generic_category().message(errno); }

}  // namespace

void LineReader::Close::operator()(std::FILE* file) const {
  if (file != stdin) std::fclose(file);
}

void LineReader::Close::operator()(iconv_t decoder) const { iconv_close(decoder); }

LineReader::LineReader(const std::string& path)
    : name_(path == "-" ? "standard input" : printable(path)),
      file_(path == "-" ? stdin : std::fopen(path.c_str(), "rb")) {
  if (!file_) fail("cannot open: " + last_error());
  struct stat status = {};
  if (fstat(fileno(file_.get()), &status) == 0 && S_ISREG(status.st_mode)) {
    size_ = static_cast<uint64_t>(status.st_size);
  }
  read_block();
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
    if (line.text.size() > kLongestLine) fail("the line is longer than 1 MiB");
    if (length == rest.size()) continue;

    const char stop = text_[position_++];
    if (stop != '\n' && stop != '\r') {
      fail(absl::StrFormat("byte 0x%02X is not text; is this a binary file%s?", stop,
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
  return absl::StrFormat("%s:%d: %s", name_, line_number, message);
}

void LineReader::fail(std::string_view message) const {
  throw FileError(line_number_ == 0 ? absl::StrFormat("%s: %s", name_, message)
                                    : locate(line_number_, message));
}

bool LineReader::read_block() {
  const size_t kept = undecoded_.size();
  undecoded_.resize(kept + kBlockSize);
  const size_t added = std::fread(&undecoded_[kept], 1, kBlockSize, file_.get());
  if (std::ferror(file_.get()) != 0) fail("cannot read: " + last_error());
  undecoded_.resize(kept + added);
  bytes_read_ += added;
  return added > 0;
}

void LineReader::detect_encoding() {
  for (const Signature& format : kNotText) {
    if (undecoded_.starts_with(format.bytes)) fail(absl::StrFormat("this is %s", format.meaning));
  }
  for (const Signature& encoding : kEncodings) {
    if (!undecoded_.starts_with(encoding.bytes)) continue;
    iconv_t decoder = iconv_open("UTF-8", encoding.meaning);
    if (reinterpret_cast<intptr_t>(decoder) == -1) {
      fail(absl::StrFormat("this system cannot decode %s; save it as UTF-8", encoding.meaning));
    }
    decoder_.reset(decoder);
    return;
  }
}

// Replaces text_ with the next part of the file. False at the end.
bool LineReader::refill() {
  if (undecoded_.size() < kBlockSize) read_block();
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
  if (text_.empty()) fail("broken character in UTF-16 or UTF-32 text; is the file cut short?");
  return true;
}

}  // namespace magazine::replay
