#include "replay/reader/input_file.h"

#include <sys/stat.h>

#include <utility>

#include <absl/strings/str_format.h>

#include "replay/error.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

constexpr std::pair<std::string_view, const char*> kDecompressors[] = {
    {"\x1F\x8B", "gzip"},
    {"\xFD\x37zXZ", "xz"},
    {"\x28\xB5\x2F\xFD", "zstd"},
    {"\x50\x2A\x4D\x18", "zstd"},  // the skippable frame with which pzstd begins
};

constexpr std::pair<std::string_view, const char*> kOtherArchives[] = {
    {"BZh91AY&SY", "compressed with bzip2; use: bzip2 -dc FILE | ./run replay ... -"},
    {"PK\x03\x04", "a zip archive or a spreadsheet; unpack it, or save it as CSV"},
};

}  // namespace

void InputFile::Close::operator()(std::FILE* file) const {
  if (file != stdin) std::fclose(file);
}

InputFile::InputFile(const std::string& path)
    : name_(path == "-" ? "standard input" : printable(path)),
      file_(path == "-" ? stdin : std::fopen(path.c_str(), "rbe")) {
  if (!file_) fail("cannot open: " + last_error());
  struct stat status = {};
  if (fstat(fileno(file_.get()), &status) == 0 && S_ISREG(status.st_mode)) {
    size_ = static_cast<uint64_t>(status.st_size);
  }
  first_block_ = read_stored();
  for (const auto& [signature, meaning] : kOtherArchives) {
    if (first_block_.starts_with(signature)) fail(absl::StrFormat("this is %s", meaning));
  }
  for (const auto& [signature, program] : kDecompressors) {
    if (!first_block_.starts_with(signature)) continue;
    const absl::Status started =
        decompressor_.emplace(program, [this] { return read_stored(); }).start();
    if (!started.ok()) fail(std::string(started.message()));
  }
}

std::string InputFile::read() {
  if (!decompressor_) return read_stored();
  absl::StatusOr<std::string> block = decompressor_->read();
  if (!block.ok()) fail(std::string(block.status().message()));
  return *std::move(block);
}

void InputFile::check_archive() {
  constexpr size_t kFurthest = size_t{64} << 20;  // so that a plain bad line is reported promptly
  for (size_t checked = 0; decompressor_ && checked < kFurthest;) {
    const size_t length = read().size();
    if (length == 0) return;
    checked += length;
  }
}

void InputFile::fail(std::string_view message) const {
  throw FileError(absl::StrFormat("%s: %s", name_, message));
}

std::string InputFile::read_stored() {
  if (!first_block_.empty()) return std::exchange(first_block_, {});
  std::string block(size_t{64} << 10, '\0');
  block.resize(std::fread(block.data(), 1, block.size(), file_.get()));
  if (std::ferror(file_.get()) != 0) fail("cannot read: " + last_error());
  bytes_read_ += block.size();
  return block;
}

}  // namespace magazine::replay
