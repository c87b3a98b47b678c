// The part of RocksDB's Cache that is the same in every supported release.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "adapters/rocksdb/tiers.h"
#include "base/processor.h"
#include "magazine/rocksdb.h"

namespace magazine::internal {

namespace rocks = ::ROCKSDB_NAMESPACE;

// What an engine gives to be cached.
struct RocksDbItem {
  void destroy(const rocks::Slice& key) const;

  void* object;
#if ROCKSDB_MAJOR >= 8
  const rocks::Cache::CacheItemHelper* helper;
#else
  rocks::Cache::DeleterFn helper;
#endif
  size_t charge;
  bool is_metadata;  // Such as an index or a reservation, which an idle database may hold.
};

struct RocksDbBlock {
  ~RocksDbBlock();

  const RocksDbItem item;
  std::string_view key = {};  // Null until the insert has succeeded, and the object is ours.
  std::atomic<uint32_t> handles{0};
};

// A sum that threads change without sharing a cache line, as far as can be.
class StripedSum {
 public:
  void add(uint64_t change);  // It wraps.
  uint64_t get() const;

 private:
  struct alignas(kCacheLine) Stripe {
    std::atomic<uint64_t> sum{0};
  };

  std::array<Stripe, 32> stripes_;
};

class RocksDbCacheBase : public rocks::Cache {
 public:
  RocksDbCacheBase(Scope& parent, std::string_view name, const CacheOptions& options)
      : tiers_(parent, name, options, ValueType::of<RocksDbBlock>()) {}

  const char* Name() const final { return "MagazineCache"; }
  std::string GetPrintableOptions() const final;
  uint64_t NewId() final { return ++last_id_; }

  bool Ref(Handle* handle) final;
  bool Release(Handle* handle, bool erase_if_last_ref) final;
  bool Release(Handle* handle, bool /*useful*/, bool erase_if_last_ref) final {
    return Release(handle, erase_if_last_ref);
  }
  void* Value(Handle* handle) final { return item_of(handle).object; }
  size_t GetCharge(Handle* handle) const final { return item_of(handle).charge; }
  size_t GetUsage(Handle* handle) const final { return Block::of(handle).heft(); }

  void Erase(const rocks::Slice& key) final { tiers_.erase(bytes_of(key)); }
  void EraseUnRefEntries() final { tiers_.all().shrink(0, Held::kSkip); }

  void SetCapacity(size_t capacity) final { tiers_.all().set_max_heft(capacity); }
  size_t GetCapacity() const final { return tiers_.all().capacity(); }
  void SetStrictCapacityLimit(bool is_strict) final { is_strict_ = is_strict; }
  bool HasStrictCapacityLimit() const final { return is_strict_; }

  size_t GetUsage() const final { return tiers_.all().usage(); }
  size_t GetPinnedUsage() const final { return pinned_.get(); }
  size_t GetOccupancyCount() const final { return tiers_.all().count(); }

 protected:
  static const RocksDbItem& item_of(Handle* handle) {
    return Block::of(handle).value<RocksDbBlock>().item;
  }

  Handle* find(const rocks::Slice& key) { return hand_out(tiers_.find(bytes_of(key))); }

  // It fails only if it is to give a handle, and the object then stays the caller's.
  rocks::Status insert(const rocks::Slice& key, const RocksDbItem& item, Priority priority,
                       Handle** handle);

  // Null if it fails, and the object then stays the caller's.
  Handle* insert_unlisted(const rocks::Slice& key, const RocksDbItem& item);

  void for_each(absl::FunctionRef<void(const rocks::Slice&, const RocksDbItem&)> visit);

 private:
  static std::string_view bytes_of(const rocks::Slice& key) { return {key.data(), key.size()}; }

  enum class IfExcess : uint8_t { kKeep, kRefuse };
  Block admit(Tiers::Tier tier, const rocks::Slice& key, const RocksDbItem& item,
              IfExcess if_excess);
  IfExcess strictness() const { return is_strict_ ? IfExcess::kRefuse : IfExcess::kKeep; }
  Handle* hand_out(Block block);

  StripedSum pinned_;  // The heft of the blocks that have handles.
  Tiers tiers_;
  std::atomic<bool> is_strict_{false};
  std::atomic<uint64_t> last_id_{0};
};

}  // namespace magazine::internal
