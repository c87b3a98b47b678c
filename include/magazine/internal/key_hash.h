// The keyed hash of a key's bytes. It is plain integer arithmetic under a secret that belongs to
// the process, so every copy of the library in a process agrees, however it was compiled or linked.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace magazine::internal {

inline constexpr size_t kMaxInlineHashBytes = 16;

template <class Word>
[[gnu::always_inline]] inline Word load_word(const char* bytes) {
  Word word = 0;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

struct WordPair {
  uint64_t low = 0;
  uint64_t high = 0;

  friend WordPair operator^(WordPair a, WordPair b) { return {a.low ^ b.low, a.high ^ b.high}; }
};

// Atomic because threads may race to fill it in, all with the same value.
struct SecretPair {
  WordPair load() const {
    return {low.load(std::memory_order_relaxed), high.load(std::memory_order_relaxed)};
  }

  std::atomic<uint64_t> low{0};
  std::atomic<uint64_t> high{0};
};

// Filled in by the first hash, which may come before any initialiser of ours could run.
struct alignas(64) HashSecret {
  // Zero until then, so that the test for a short key is also the test for a ready secret.
  std::atomic<size_t> max_inline_bytes{0};
  SecretPair absorb;
  SecretPair finish;
  SecretPair second_lane;
};

// Hidden, so that each binary reaches its own with no indirection.
[[gnu::visibility("hidden")]] inline constinit HashSecret hash_secret;

// Both factors are masked by the secret, so no input can aim to zero or swap them. All 128 bits are
// kept: folding here would let complemented inputs collide far more often than chance.
inline WordPair masked_product(WordPair input, WordPair mask) {
  const WordPair factors = input ^ mask;
  const __uint128_t product = static_cast<__uint128_t>(factors.low) * factors.high;
  return {static_cast<uint64_t>(product), static_cast<uint64_t>(product >> 64)};
}

// Keys of different sizes can share their overlapping words. The size joins after the first
// product, where no choice of bytes can cancel it.
inline uint64_t finish_hash(WordPair state, size_t size, const HashSecret& secret) {
  const WordPair product = masked_product(state, secret.finish.load() ^ WordPair{size, 0});
  return product.low ^ product.high;
}

// For 1 to 16 bytes. Keys of one size differ in at least one of the words.
inline WordPair overlapping_words(std::string_view key) {
  const char* bytes = key.data();
  const size_t size = key.size();
  if (size >= 8) [[likely]] {
    return {load_word<uint64_t>(bytes), load_word<uint64_t>(bytes + size - 8)};
  }
  if (size >= 4) return {load_word<uint32_t>(bytes), load_word<uint32_t>(bytes + size - 4)};
  const auto byte = [bytes](size_t index) -> uint64_t { return load_word<uint8_t>(bytes + index); };
  return {byte(0) | (byte(size / 2) << 8), byte(size - 1)};
}

inline uint64_t hash_words(WordPair words, size_t size, const HashSecret& secret) {
  return finish_hash(masked_product(words, secret.absorb.load()), size, secret);
}

// Takes any size, and fills in `secret` if need be.
uint64_t hash_out_of_line(std::string_view bytes, HashSecret& secret) noexcept;

[[gnu::always_inline]] inline uint64_t hash_bytes(std::string_view bytes) {
  const size_t size = bytes.size();
  // The empty key wraps round, and so goes out of line.
  if (size - 1 < hash_secret.max_inline_bytes.load(std::memory_order_acquire)) [[likely]] {
    return hash_words(overlapping_words(bytes), size, hash_secret);
  }
  return hash_out_of_line(bytes, hash_secret);
}

}  // namespace magazine::internal
