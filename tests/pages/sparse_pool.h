// Values that can be checked, and a pool whose slabs are due to be evacuated.

#pragma once

#include <gtest/gtest.h>

#include <string>

#include "core/helpers.h"
#include "support/fake_clock.h"
#include "support/invariants.h"

namespace magazine::test {

inline std::string text_for(int key, size_t size) {
  std::string text(size, static_cast<char>('a' + (key % 26)));
  return text.replace(0, std::to_string(key).size(), std::to_string(key)).substr(0, size);
}

class SparsePool {
 public:
  static constexpr size_t kSize = 200;
  static constexpr int kKeptOneIn = 8;

  SparsePool(const CacheOptions& options, int keys)
      : cache(pool.cache<magazine::Bytes>("bytes", options)), keys_(keys) {}

  void fill() {
    for (int key = 0; key < keys_; ++key) cache.put(key, text_for(key, kSize));
  }

  // The keys that are kept lie all over the slabs.
  void thin_out() {
    for (int key = 0; key < keys_; ++key) {
      if (key % kKeptOneIn != 0) cache.erase(key);
    }
  }

  FakeClock clock;
  Pool pool{{.clock = clock.reader(), .on_leak = ignore_leaks, .max_bytes = 4 << 20}};
  Cache<magazine::Bytes> cache;

 private:
  const int keys_;
};

}  // namespace magazine::test
