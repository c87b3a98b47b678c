// RocksDB's priorities. Each but the ordinary one is a sub-cache with its own miss_cost, made when
// it is first needed, so the pool's one order of eviction ranks them.

#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "ports/blocks.h"

namespace magazine::internal {

class Tiers {
 public:
  // No lookup searches kUnlisted.
  enum Tier : uint8_t { kHigh, kBottom, kUnlisted, kOrdinary };

  Tiers(Scope& parent, std::string_view name, const CacheOptions& options, ValueType type);

  // The ordinary tier, whose limits and totals cover the others.
  BlockCache& all() { return ordinary_; }
  const BlockCache& all() const { return ordinary_; }

  // These are as in BlockCache, with a key in at most one of the tiers that are searched.
  Block find(std::string_view key) noexcept;
  Block insert(Tier tier, std::string_view key, uint64_t heft,
               absl::FunctionRef<void(void*)> construct) noexcept;
  void erase(std::string_view key) noexcept { erase_outside(kUnlisted, key); }

 private:
  BlockCache* cache_for(Tier tier) noexcept;
  void erase_outside(Tier spared, std::string_view key) noexcept;

  const CacheOptions options_;
  const ValueType type_;
  BlockCache ordinary_;
  std::array<std::atomic<BlockCache*>, kOrdinary> made_{};
  std::mutex making_;
  std::array<std::unique_ptr<BlockCache>, kOrdinary> owned_;
};

}  // namespace magazine::internal
