#pragma once

#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "replay/reader/decompressor.h"

namespace magazine::replay {

// Streams the bytes of a file, decompressed if its first bytes call for it. Throws FileError.
class InputFile {
 public:
  // "-" is standard input.
  explicit InputFile(const std::string& path);

  // The next block, which is empty at the end.
  std::string read();

  // Throws if an archive proves corrupt a little further on. A damaged one gives nonsense before
  // its checksum is reached, and the nonsense is not the cause to report.
  void check_archive();

  [[noreturn]] void fail(std::string_view message) const;
  const std::string& name() const { return name_; }

  // Both count bytes as they are stored. The size of a pipe is unknown.
  uint64_t bytes_read() const { return bytes_read_; }
  std::optional<uint64_t> size() const { return size_; }

 private:
  struct Close {
    void operator()(std::FILE* file) const;
  };

  std::string read_stored();

  std::string name_;
  std::unique_ptr<std::FILE, Close> file_;
  std::optional<uint64_t> size_;
  uint64_t bytes_read_ = 0;
  std::string first_block_;  // read ahead for its signature
  std::optional<Decompressor> decompressor_;
};

}  // namespace magazine::replay
