// The text of the keys that are sampled most often. Samples themselves have only a hash of it.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "profiler/sample.h"
#include "profiler/try_lock.h"

namespace magazine::internal::profiler {

// Each set is a summary of Misra and Gries, so it keeps a key that has a fifth of its samples:
// about one in 2,500 of all.
class KeyNames {
 public:
  // For a sampled lookup. It does nothing if another thread has the key's set.
  void note(uint32_t key, const Touch& touch);

  std::optional<std::string> text_of(uint32_t key, CacheId cache);

 private:
  struct Name {
    void assign(KeyView view);

    uint32_t key = 0;
    CacheId cache = 0;
    uint8_t count = 0;  // It saturates, so a key that has gone cold is displaced in the end.
    uint8_t size = 0;
    bool is_used = false;
    bool is_cut = false;
    bool is_block = false;
    KeyForm form = KeyForm::kString;
    std::array<char, 170> bytes{};
  };

  struct Set {
    TryLock lock;
    std::array<Name, 4> names;
  };

  Set& set_of(uint32_t key) { return sets_[key % sets_.size()]; }

  std::array<Set, 512> sets_;
};

}  // namespace magazine::internal::profiler
