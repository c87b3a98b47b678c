// The engine's test settings, each in force while its object lives. Zero leaves things as usual.

#pragma once

#include <atomic>
#include <cstdint>

#include "base/test_hooks.h"

namespace magazine::test {

template <std::atomic<uint32_t>& kHook>
class HookSetting {
 public:
  explicit HookSetting(uint32_t value) : before_(kHook.exchange(value)) {}
  HookSetting(const HookSetting&) = delete;
  HookSetting& operator=(const HookSetting&) = delete;
  ~HookSetting() { kHook = before_; }

 private:
  const uint32_t before_;
};

// Every thread is contending, and in order of arrival they take this many stripes in turn.
using ForcedStripes = HookSetting<internal::hooks::forced_stripes>;

// Queues put this many nodes in a chunk. Make it before any cache.
using TinyChunks = HookSetting<internal::hooks::chunk_slots>;

}  // namespace magazine::test
