#include "disk/compression.h"

#include <zstd.h>

#include <new>

namespace magazine::internal::disk {
namespace {

// The fastest level that still codes entropy, since one thread has to keep up with all evictions.
constexpr int kLevel = 1;

// Smaller values seldom gain what a frame costs. The upper bound is the format's, and keeps a frame
// from asking for any amount of memory.
constexpr size_t kFewestCompressedBytes = 64;
constexpr size_t kMostCompressedBytes = size_t{256} << 20;

// A buffer that one large value has needed is not kept.
constexpr size_t kMostKeptBytes = size_t{1} << 20;

}  // namespace

void Compressor::Free::operator()(ZSTD_CCtx_s* context) const { ZSTD_freeCCtx(context); }

std::optional<std::string_view> Compressor::compress(std::string_view value) {
  if (value.size() < kFewestCompressedBytes || value.size() > kMostCompressedBytes) return {};
  if (context_ == nullptr) context_.reset(ZSTD_createCCtx());
  if (context_ == nullptr) return {};
  if (frame_.size() < value.size() || frame_.size() > kMostKeptBytes) {
    std::string(value.size(), '\0').swap(frame_);
  }
  const size_t size = ZSTD_compressCCtx(context_.get(), frame_.data(), value.size() - 1,
                                        value.data(), value.size(), kLevel);
  if (ZSTD_isError(size) != 0) return {};
  return std::string_view(frame_.data(), size);
}

std::unique_ptr<char[]> decompress(std::string_view frame, size_t& size) {
  const unsigned long long claimed = ZSTD_getFrameContentSize(frame.data(), frame.size());
  if (claimed > kMostCompressedBytes) return nullptr;  // As are its codes for errors.
  size = claimed;
  auto value = std::make_unique_for_overwrite<char[]>(size);
  if (ZSTD_decompress(value.get(), size, frame.data(), frame.size()) != size) return nullptr;
  return value;
}

}  // namespace magazine::internal::disk
