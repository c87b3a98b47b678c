#include "magazine/evictable.h"

#include <algorithm>
#include <bit>
#include <optional>
#include <tuple>
#include <utility>
#include <vector>

#include "engine/caller.h"
#include "engine/core.h"
#include "engine/locked.h"
#include "write/expiry.h"
#include "write/removal.h"

namespace magazine {
namespace internal {

// Merges the chunks of a subtree by rank, opening each only when it may have the next node. The
// queues are frozen meanwhile, so a node is still in the chunk that it was in at the start. The
// walk keeps no node alive: it remembers addresses, and looks them up in the index when their turn
// comes.
class Walk {
 public:
  Walk(CacheCore& scope, Held held, std::source_location site)
      : pool_(scope.pool), keep_(scope), held_(held), site_(site) {
    const LongCall call(scope);
    reap(scope);
    caches_.keep(scope);
    Locked lock(pool_);
    last_stamp_ = pool_.clock.now();
    for (CacheCore* cache : caches_) {
      for (Shard& shard : cache->shards()) frozen_.shards.push_back(&shard);
    }
    frozen_.for_each_queue(
        [](Shard& /*shard*/, uint32_t /*segment*/, auto& queue) { queue.freeze(); });
    frozen_.scope = &scope;
    frozen_.for_each_queue([&](Shard& shard, uint32_t segment, auto& queue) MAGAZINE_LOCKED {
      for (uint32_t id = 0; id < queue.chunk_ids(); ++id) {
        const Chunk* chunk = queue.chunk_with(id);
        if (chunk == nullptr || chunk->live_slots() == 0) continue;
        push({chunk->floor() - Segments::handicap(segment), 0, &shard, id, segment});
        lock.count_steps(id % kChunksPerStep == 0 ? 1 : 0);
        lock.pause_if_due();
      }
    });
  }

  // Empty at the end.
  Ref next() {
    const Caller caller(pool_, site_);
    for (WriteLock lock(pool_); !heap_.empty(); lock.pause_if_due()) {
      lock.count_steps(1);
      if (heap_.front().address == 0) {
        open_first_chunk(lock);
        continue;
      }
      Node* node = find_unmoved(pop());
      if (node == nullptr) continue;
      if (is_expired(lock, *node)) {
        remove_node(lock, *node, Cause::kExpired);
      } else if (try_pin_unheld(*node)) {
        return caller.record(*node, node->cache().type);
      } else if (held_ == Held::kStop) {
        break;
      }
    }
    return {};
  }

 private:
  static constexpr uint32_t kChunksPerStep = 4;

  // A node, or a chunk if `address` is zero.
  struct Item {
    auto position() const { return std::tuple(rank, address); }

    Rank rank;
    uintptr_t address;
    Shard* shard;
    uint64_t hash_or_id;
    Rank stamp_or_segment;
  };

  // A member, so that it also thaws them if the constructor throws.
  struct Frozen {
    ~Frozen() {
      if (scope == nullptr) return;
      const LongCall call(*scope);
      const Locked lock(scope->pool);
      for_each_queue([](Shard& /*shard*/, uint32_t /*segment*/, auto& queue) { queue.thaw(); });
    }

    template <class F>
    void for_each_queue(F visit) const MAGAZINE_LOCKED {
      for (Shard* shard : shards) {
        Segments& segments = shard->order.segments();
        for (uint32_t id = 0; id < segments.size(); ++id) visit(*shard, id, segments[id]);
      }
    }

    CacheCore* scope = nullptr;  // Null until they are.
    std::vector<Shard*> shards;
  };

  static bool is_later(const Item& a, const Item& b) { return a.position() > b.position(); }

  void push(const Item& item) {
    heap_.push_back(item);
    std::ranges::push_heap(heap_, is_later);
  }

  Item pop() {
    std::ranges::pop_heap(heap_, is_later);
    const Item item = heap_.back();
    heap_.pop_back();
    return item;
  }

  void open_first_chunk(Locked& lock) MAGAZINE_LOCKED {
    if (heap_.capacity() < heap_.size() + Chunk::kSlots) {
      heap_.reserve((2 * heap_.size()) + Chunk::kSlots);
    }
    const Item item = pop();
    const auto segment = static_cast<uint32_t>(item.stamp_or_segment);
    const Chunk* chunk =
        item.shard->order.segments()[segment].chunk_with(static_cast<uint32_t>(item.hash_or_id));
    for (const uint32_t slot : Slots(chunk != nullptr ? chunk->live_slots() : 0)) {
      Node& node = (*chunk)[slot];
      const Recency recency = node.recency();
      if (recency.stamp() > last_stamp_) continue;
      // A hit takes a node out of a segment that goes first.
      const Rank rank = recency.stamp() - (recency.hits() == 0 ? Segments::handicap(segment) : 0);
      push({rank, Hold::word_for(node), item.shard, node.key().hash(), recency.stamp()});
    }
    lock.count_steps(Chunk::kSlots / 2);
  }

  // Null if the node has left or been used, or if its policy has moved it here after its turn.
  Node* find_unmoved(const Item& item) MAGAZINE_LOCKED {
    if (item.position() <= last_position_) return nullptr;
    last_position_ = item.position();
    return CacheCore::of(*item.shard)
        .index.find(nullptr, item.hash_or_id, [&item](const Node& node) {
          return Hold::word_for(node) == item.address && node.stamp() == item.stamp_or_segment;
        });
  }

  PoolCore& pool_;
  const KeepAlive keep_;  // No LongCall, since the user's other calls run while a walk lives.
  KeptCaches caches_;
  Frozen frozen_;
  const Held held_;
  const std::source_location site_;
  Rank last_stamp_ = 0;
  std::tuple<Rank, uintptr_t> last_position_{-kNever, 0};
  std::vector<Item> heap_;
};

}  // namespace internal

Evictable::Evictable(internal::CacheCore& scope, Held held, std::source_location site)
    : walk_(std::make_unique<internal::Walk>(scope, held, site)) {}

Evictable::Evictable(Evictable&& other) noexcept = default;
Evictable& Evictable::operator=(Evictable&& other) noexcept = default;
Evictable::~Evictable() = default;

Evictable::Iterator Evictable::begin() {
  if (!std::exchange(started_, true)) advance();
  return Iterator(*this);
}

void Evictable::advance() {
  current_.release();
  if (walk_ == nullptr) return;
  current_ = AnyEntry(walk_->next());
  if (!current_) walk_.reset();
}

}  // namespace magazine
