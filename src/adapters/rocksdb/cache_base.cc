#include "adapters/rocksdb/cache_base.h"

#include <algorithm>
#include <new>

#include "absl/strings/str_cat.h"
#include "base/thread_identity.h"

namespace magazine::internal {
namespace {

// Release builds of RocksDB have no RTTI, and then this base of our class's type_info is nowhere.
// Its symbol has the length of the namespace's name, and only asm in a function takes an operand.
#ifdef __ELF__
#define MAGAZINE_QUOTE(name) #name
#define MAGAZINE_NAME_OF(macro) MAGAZINE_QUOTE(macro)
[[gnu::used]] void weaken_type_info_of_base() {
  asm(".weak \"_ZTIN%c0" MAGAZINE_NAME_OF(ROCKSDB_NAMESPACE) "5CacheE\""
      :
      : "i"(sizeof MAGAZINE_NAME_OF(ROCKSDB_NAMESPACE) - 1));
}
#endif

// How Release() learns whether it was the end of its block.
constinit thread_local const RocksDbBlock* last_destroyed = nullptr;

// What weighs nothing needs no priority. Every database has one such entry, for its statistics.
Tiers::Tier tier_for(rocks::Cache::Priority priority, size_t charge) {
  if (priority == rocks::Cache::Priority::LOW || charge == 0) return Tiers::kOrdinary;
  return priority == rocks::Cache::Priority::HIGH ? Tiers::kHigh : Tiers::kBottom;
}

}  // namespace

RocksDbBlock::~RocksDbBlock() {
  if (key.data() != nullptr) item.destroy({key.data(), key.size()});
  last_destroyed = this;
}

// Relaxed, here and for a block's handles: they are only ever reported.
void StripedSum::add(uint64_t change) {
  Stripe& own = stripes_[current_thread_if_known().index % stripes_.size()];
  own.sum.fetch_add(change, std::memory_order_relaxed);
}

// It may see a subtraction and miss the addition before it.
uint64_t StripedSum::get() const {
  uint64_t sum = 0;
  for (const Stripe& stripe : stripes_) sum += stripe.sum.load(std::memory_order_relaxed);
  return static_cast<uint64_t>(std::max<int64_t>(static_cast<int64_t>(sum), 0));
}

std::string RocksDbCacheBase::GetPrintableOptions() const {
  return absl::StrCat("    capacity : ", GetCapacity(),
                      "\n    strict_capacity_limit : ", is_strict_ ? 1 : 0, "\n");
}

bool RocksDbCacheBase::Ref(Handle* handle) {
  Block::of(handle).join();
  return true;
}

bool RocksDbCacheBase::Release(Handle* handle, bool erase_if_last_ref) {
  const Block block = Block::of(handle);
  if (!block.leave()) return false;
  auto& value = block.value<RocksDbBlock>();
  if (value.handles.fetch_sub(1, std::memory_order_relaxed) == 1) pinned_.add(-block.heft());
  if (erase_if_last_ref && block.try_remove()) return true;
  block.touch();
  last_destroyed = nullptr;
  block.release();
  return last_destroyed == &value;
}

rocks::Status RocksDbCacheBase::insert(const rocks::Slice& key, const RocksDbItem& item,
                                       Priority priority, Handle** handle) {
  const Tiers::Tier tier = tier_for(priority, item.charge);
  if (handle == nullptr) {
    const Block block = admit(tier, key, item, IfExcess::kKeep);
    block ? block.release() : item.destroy(key);
    return rocks::Status::OK();
  }
  *handle = hand_out(admit(tier, key, item, strictness()));
  return *handle != nullptr ? rocks::Status::OK() : rocks::Status::MemoryLimit();
}

rocks::Cache::Handle* RocksDbCacheBase::insert_unlisted(const rocks::Slice& key,
                                                        const RocksDbItem& item) {
  const Block block = admit(Tiers::kUnlisted, key, item, strictness());
  if (block) block.uncache();
  return hand_out(block);
}

void RocksDbCacheBase::for_each(
    absl::FunctionRef<void(const rocks::Slice&, const RocksDbItem&)> visit) {
  try {
    tiers_.all().for_each([visit](std::string_view key, void* value) {
      visit({key.data(), key.size()}, static_cast<RocksDbBlock*>(value)->item);
    });
  } catch (const std::bad_alloc&) {
    // RocksDB gathers statistics this way on its own threads, where an exception ends the process.
  }
}

// Whoever drops the last reference destroys the block, so the key is set before that can happen.
Block RocksDbCacheBase::admit(Tiers::Tier tier, const rocks::Slice& key, const RocksDbItem& item,
                              IfExcess if_excess) {
  const Block block = tiers_.insert(tier, bytes_of(key), item.charge,
                                    [&item](void* place) { ::new (place) RocksDbBlock{item}; });
  if (!block) return {};
  if (if_excess == IfExcess::kRefuse && item.charge != 0 && block.uncache_if_excess()) {
    block.release();
    return {};
  }
  block.value<RocksDbBlock>().key = block.key();
  return block;
}

rocks::Cache::Handle* RocksDbCacheBase::hand_out(Block block) {
  if (!block) return nullptr;
  auto& value = block.value<RocksDbBlock>();
  if (value.handles.fetch_add(1, std::memory_order_relaxed) == 0) pinned_.add(block.heft());
  if (value.item.is_metadata) block.mark_deliberate();
  return block.as<Handle>();
}

}  // namespace magazine::internal
