#include "magazine/leveldb.h"

#include <atomic>
#include <new>

#include "ports/blocks.h"

// LevelDB's own build has no RTTI, and then this base of our class's type_info is nowhere.
#ifdef __ELF__
asm(".weak _ZTIN7leveldb5CacheE");
#endif

namespace magazine {
namespace internal {
namespace {

struct LevelDbBlock {
  using Deleter = void (*)(const leveldb::Slice&, void*);

  ~LevelDbBlock() {
    if (deleter != nullptr) deleter({key.data(), key.size()}, object);
  }

  void* const object;
  Deleter deleter = nullptr;  // These two are set once the insert has succeeded.
  std::string_view key = {};
};

class LevelDbCache final : public leveldb::Cache {
 public:
  LevelDbCache(Scope& parent, std::string_view name, const CacheOptions& options)
      : blocks_(parent, name, options, ValueType::of<LevelDbBlock>()) {}

  Handle* Insert(const leveldb::Slice& key, void* object, size_t charge,
                 LevelDbBlock::Deleter deleter) override {
    const Block block = blocks_.insert(
        bytes_of(key), charge, [object](void* place) { ::new (place) LevelDbBlock{object}; });
    if (block) {
      auto& value = block.value<LevelDbBlock>();
      value.deleter = deleter;
      value.key = block.key();
    }
    return block.as<Handle>();
  }

  Handle* Lookup(const leveldb::Slice& key) override {
    return blocks_.find(bytes_of(key)).as<Handle>();
  }

  void Release(Handle* handle) override {
    const Block block = Block::of(handle);
    block.touch();
    block.release();
  }

  void* Value(Handle* handle) override { return Block::of(handle).value<LevelDbBlock>().object; }
  void Erase(const leveldb::Slice& key) override { blocks_.erase(bytes_of(key)); }
  uint64_t NewId() override { return ++last_id_; }
  void Prune() override { blocks_.shrink(0, Held::kSkip); }
  size_t TotalCharge() const override { return blocks_.heft(); }

 private:
  static std::string_view bytes_of(const leveldb::Slice& key) { return {key.data(), key.size()}; }

  BlockCache blocks_;
  std::atomic<uint64_t> last_id_{0};
};

}  // namespace
}  // namespace internal

std::unique_ptr<leveldb::Cache> make_leveldb_cache(Scope& parent, std::string_view name,
                                                   const CacheOptions& options) {
  return std::make_unique<internal::LevelDbCache>(parent, name, options);
}

}  // namespace magazine
