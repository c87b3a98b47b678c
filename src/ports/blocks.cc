#include "ports/blocks.h"

#include <algorithm>
#include <bit>
#include <exception>
#include <new>

#include "engine/core.h"
#include "engine/hit.h"
#include "engine/locked.h"
#include "magazine/internal/tsan.h"
#include "read/lookup.h"
#include "store/hold_table.h"
#include "write/removal.h"

namespace magazine::internal {
namespace {

// Of other blocks, such as its index and filter.
constexpr Rank kMostUsesDuringARead = 16;

// Relaxed: others change only the flag, and the caller has its Block from whoever filled the rest.
Node& node_of(const Hold* hold) {
  return *std::bit_cast<Node*>(hold->word.load(std::memory_order_relaxed) & ~Hold::kUncounted);
}

// An engine's own cache runs its deleters with no safeguards either.
ValueType as_quick(ValueType type) {
  type.is_quick_to_destroy = type.destroy != nullptr;
  return type;
}

// While a call drains a limit, the total is over it although there are entries to evict.
bool is_out_of_room(const CacheCore& cache) MAGAZINE_LOCKED {
  for (const CacheCore* level = &cache; level != nullptr; level = level->parent()) {
    if (level->room().is_negative() && level->drainers == 0 && level->overdrafts == 0) return true;
  }
  return false;
}

}  // namespace

void* Block::address() const noexcept {
  Node& node = node_of(hold_);
  return value_address(&node, node.get(Node::kKeySize), kAlignment);
}

std::string_view Block::key() const noexcept { return node_of(hold_).key().bytes; }
uint64_t Block::heft() const noexcept { return node_of(hold_).heft(); }

void Block::mark_deliberate() const noexcept {
  if ((hold_->site.load() & EngineSite::kDeliberate) == 0) hold_->site |= EngineSite::kDeliberate;
}

void Block::join() const noexcept { hold_->site += EngineSite::kOneMoreOwner; }

// Whoever sees no other owner is alone, since only an owner can add one.
bool Block::leave() const noexcept {
  for (uintptr_t site = hold_->site; site >= EngineSite::kOneMoreOwner;) {
    tsan_release(&node_of(hold_));
    yield_point("block.leaving");
    if (hold_->site.compare_exchange_weak(site, site - EngineSite::kOneMoreOwner)) return false;
  }
  return true;
}

// Most blocks are released as soon as they are read, and stamping those again would do little
// but make eviction refile them. An adaptive cache would take it for a second use.
void Block::touch() const noexcept {
  Node& node = node_of(hold_);
  CacheCore& cache = node.cache();
  const Rank now = cache.pool.clock.now();
  const Rank age = now - node.stamp();
  const Rank span = now - cache.oldest_stamp();
  if (age <= std::min(kMostUsesDuringARead, span / 1024) || cache.history() != nullptr) return;
  ThreadCounters* counters = cache.known_counters(cache.pool.known_thread());
  if (counters == nullptr)
    return node.set_recency(node.recency().after_hit(cache.pool.clock.take(1)));
  if (!counters->worker.stamper.is_contending() || age > span / 8) {
    note_use(cache, counters->worker, node);
  }
}

void Block::uncache() const noexcept {
  Node& node = node_of(hold_);
  if (node.state().is_removed()) return;
  WriteLock lock(node.cache().pool);
  remove_node(lock, node, Cause::kRemoved);
}

bool Block::uncache_if_excess() const noexcept {
  Node& node = node_of(hold_);
  WriteLock lock(node.cache().pool);
  return (node.get(Node::kExempt) != 0 || is_out_of_room(node.cache())) &&
         has_left(remove_node(lock, node, Cause::kEvicted, 1));
}

void Block::release() const noexcept { internal::release(node_of(hold_), hold_); }
void Block::remove() const noexcept { internal::remove(node_of(hold_), hold_); }
bool Block::try_remove() const noexcept { return internal::try_remove(node_of(hold_), hold_); }

BlockCache::BlockCache(Scope& parent, std::string_view name, const CacheOptions& options,
                       ValueType type)
    : Scope(make_child(Access::core(parent), name, options, as_quick(type), CacheKind::kBlocks)) {}

// SQLite does not roll back a page that it is told is not cached, so that has to be made true.
Block BlockCache::find(std::string_view key) noexcept {
  try {
    return Block(
        internal::find(core(), PackedKey(KeyView{key}), hash_bytes(key), EngineSite::make()).hold);
  } catch (const std::exception&) {
    erase(key);
    return {};
  }
}

Block BlockCache::probe(std::string_view key) noexcept {
  try {
    return Block(
        find_counting_no_miss(core(), PackedKey(KeyView{key}), hash_bytes(key), EngineSite::make())
            .hold);
  } catch (const std::exception&) {
    erase(key);
    return {};
  }
}

Block BlockCache::insert(std::string_view key, uint64_t heft,
                         absl::FunctionRef<void(void*)> construct) noexcept {
  try {
    const KeyArg arg(key, EngineSite::make());
    const std::optional<uint64_t> given = heft;
    Insertion insertion{construct, given, IfPresent::kReplace};
    return Block(
        internal::insert(core(), PackedKey(arg.view()), arg.hash(), arg.site(), insertion).hold);
  } catch (const std::exception&) {
    return {};
  }
}

bool BlockCache::may_contain(std::string_view key) noexcept {
  try {
    return !is_plainly_absent(core(), hash_bytes(key)) && key.size() <= kMaxKeyBytes &&
           contains(core(), key);
  } catch (const std::bad_alloc&) {
    return true;
  }
}

// Most keys that engines erase are not there, and looking takes no lock. Erasing needs no memory.
void BlockCache::erase(std::string_view key) noexcept {
  if (may_contain(key)) {
    internal::erase(core(), key);
  } else if (core().is_tapped()) {
    core().pool.tap->tell({Touch::kRemoval, core(), {key}, hash_bytes(key)});
  }
}

void BlockCache::for_each(absl::FunctionRef<void(std::string_view, void*)> visit) {
  internal::for_each(core(), Direction::kOldestFirst, [visit](const Ref& ref) {
    visit(ref.node->key().bytes, ref.value);
    return true;
  });
}

uint64_t BlockCache::capacity() const {
  uint64_t heft = kNoLimit;
  for (const CacheCore* level = &core(); level != nullptr; level = level->parent()) {
    heft = std::min(heft, level->limit().heft);
  }
  return heft;
}

uint64_t BlockCache::usage() const {
  CacheCore& cache = core();
  Locked lock(cache.pool);
  await_totals(lock, cache);
  return cache.counted().heft + cache.oversized().heft;
}

uint64_t BlockCache::room_to_hold() const {
  const CacheCore& cache = core();
  const Locked lock(cache.pool);
  uint64_t room = cache.is_closed() || is_out_of_room(cache) ? 0 : kNoLimit;
  for (const CacheCore* level = &cache; level != nullptr; level = level->parent()) {
    const Usage limit = level->chosen_limits().working();
    room =
        std::min(room, limit.count != 0 ? limit.less({0, level->staying_beside(cache)}).heft : 0);
  }
  return room;
}

}  // namespace magazine::internal
