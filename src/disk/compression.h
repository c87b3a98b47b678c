// A value as one zstd frame.

#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

struct ZSTD_CCtx_s;

namespace magazine::internal::disk {

class Compressor {
 public:
  // Empty unless that makes it smaller. It is valid until the next call.
  std::optional<std::string_view> compress(std::string_view value);

 private:
  struct Free {
    void operator()(ZSTD_CCtx_s* context) const;
  };

  std::unique_ptr<ZSTD_CCtx_s, Free> context_;
  std::string frame_;
};

// Null if it is no such frame.
std::unique_ptr<char[]> decompress(std::string_view frame, size_t& size);

}  // namespace magazine::internal::disk
