#include "write/paged_nodes.h"

#include <algorithm>
#include <cstring>
#include <new>
#include <utility>

#include "dispose/disposal.h"
#include "engine/page_upkeep.h"
#include "pages/own_pages.h"
#include "pages/system.h"
#include "store/references.h"
#include "write/limits.h"

namespace magazine::internal {
namespace {

// A slab may be five sixths full, and the caller has to free as much as it has turned over.
constexpr size_t kMovedPerByteTurnedOver = 8;

// Changes in the drafts' bytes below this share of the limit are not worth taking all the stripes.
constexpr uint64_t kLimitPerDraftStep = 64;

const Bytes& bytes_in(Node& node) {
  return *static_cast<const Bytes*>(node.value(node.cache().type));
}

// A draft with the same key and bytes, or null if there is no memory for it.
Node* try_copy(OwnPages& pages, Node& old) noexcept {
  CacheCore& cache = old.cache();
  const size_t size = bytes_in(old).size();
  const size_t in_front = old.bytes_in_front();
  Cell* cell =
      pages.allocate_like(cell_of(old), paged_size(cache, old.get(Node::kKeySize), in_front, size));
  if (cell == nullptr) return nullptr;
  Node* copy = Node::create(cell->contents(), cache, PackedKey(old.key()), in_front);
  std::memcpy(copy->value(cache.type), old.value(cache.type), sizeof(Bytes) + size);
  try {
    if (old.annex() != nullptr) copy->need_annex();
    return copy;
  } catch (const std::bad_alloc&) {
    free_paged_draft(cache.pool, *copy);
    return nullptr;
  }
}

// Puts `copy` in the index in place of `old`, unless that is held.
//
// A replacement is usually in the index first. Here the mark comes first, or a lookup could hold
// the old node while the copy took over, and have an entry that was no longer cached. One that
// finds the marked node waits for the copy: see Retry.
bool try_substitute(Node& old, Node& copy) noexcept MAGAZINE_LOCKED {
  const Index& index = old.cache().index;
  KeyLock key(index, nullptr, old.key().hash());
  ExactState exact(index, key, old);
  State state{};
  do {
    state = exact.state();
    if (state.count() != 0) return false;
    yield_point("move.claiming");
  } while (!exact.try_change(state.removed(Cause::kReplaced).half_done()));
  yield_point("move.claimed");
  tsan_acquire(&old);
  copy.take_over_from(old, state);
  key.find_like(copy);
  key.put(copy);
  return true;
}

// Nothing shows of this: the entry keeps its place, heft, ages and counts.
void try_move(Locked& lock, OwnPages& pages, Node& old) noexcept MAGAZINE_LOCKED {
  CacheCore& cache = old.cache();
  Shard& shard = cache.shard_of(old);
  Queue<ByStamp>& queue = shard.order.segments().queue_of(old);
  // A walk that has frozen the queue remembers addresses.
  Node* copy = old.state().count() == 0 && !queue.is_frozen() ? try_copy(pages, old) : nullptr;
  if (copy == nullptr) return;
  if (!try_substitute(old, *copy)) return free_paged_draft(cache.pool, *copy);
  queue.substitute(*copy);
  if (Ages::has_age(*copy)) shard.deadlines.substitute(*copy, copy->known_annex());
  mark_movable(*copy);
  mark_unmovable(old);
  destroy_bytes(old.value(cache.type));
  old.note_size(cache.size_to_note);
  tsan_release(&old);
  lock.retire(old);
}

void evacuate(PoolCore& pool, OwnPages& pages, Slab& slab) noexcept {
  Locked lock(pool);
  for (uint32_t slot = 0; slot < slab.carved; ++slot) {
    Cell& cell = slab.slot(slot);
    if (cell.mark == 0) continue;
    try_move(lock, pages, *reinterpret_cast<Node*>(cell.contents() + cell.mark - 1));
    lock.count_steps(1);
    lock.pause_if_due();
  }
}

// Counts it against the limit, and evicts for that. Returns whether it had to. Values are destroyed
// between the batches, which frees their cells as it goes.
bool count_overhead(CacheCore& root, OwnPages& pages) noexcept {
  PoolCore& pool = root.pool;
  {
    const Locked lock(pool);
    const uint64_t overhead = pages.take_overhead() + pool.counted_draft_bytes;
    if (!root.counts_bytes) return false;
    root.set_page_overhead(overhead);
    if (!root.room().is_negative()) return false;
    ++root.drainers;
    ++pool.page_drainers;
  }
  for (bool has_evicted = false;;) {
    WriteLock lock(pool);
    const bool has_more = evict_batch(lock, root);
    has_evicted |= lock.removed.count != 0;
    if (has_more) continue;
    --pool.page_drainers;
    --root.drainers;
    evict_for_limits(lock, root.first_shard());
    return has_evicted;
  }
}

// Returns whether that changed it. A draft that ends meanwhile may see the old figure and leave it
// alone, so the bytes are read again after each store.
bool count_drafts_as(PoolCore& pool, uint64_t bytes, uint64_t limit) {
  for (bool has_changed = false;; has_changed = true) {
    bytes = std::min(bytes, limit / 2);
    const uint64_t counted = pool.counted_draft_bytes;
    const uint64_t step = bytes != 0 ? limit / kLimitPerDraftStep : 0;
    if (std::max(bytes, counted) - std::min(bytes, counted) <= step) return has_changed;
    yield_point("drafts.counting");
    pool.counted_draft_bytes = bytes;
    bytes = std::min(bytes, pool.drafted_bytes.load());
  }
}

// One that may not fit at all must evict nothing.
uint64_t make_room_for_drafts(CacheCore& cache, uint64_t bytes) noexcept {
  PoolCore& pool = cache.pool;
  const PageUpkeep upkeep(cache);
  const uint64_t limit = cache.root().limit().heft;
  if (bytes == 0 || !cache.counts_bytes || bytes > limit / 4) return 0;
  // If room is being made, it helps, since the thread that began that may be descheduled.
  if (count_drafts_as(pool, pool.drafted_bytes.fetch_add(bytes), limit) ||
      pool.page_drainers != 0) {
    count_overhead(cache.root(), *pool.reclaimer.pages());
  }
  return bytes;
}

}  // namespace

// What it evicts leaves more slots vacant, but not for ever: a few rounds bring that to rest, and
// the next call goes on from there.
[[gnu::noinline]] void keep_up_pages(CacheCore& cache, Worker& worker) noexcept {
  constexpr int kMostRounds = 4;
  PoolCore& pool = cache.pool;
  OwnPages& pages = *pool.reclaimer.pages();
  size_t to_move = kMovedPerByteTurnedOver * std::exchange(worker.paged_turnover, 0);
  for (int round = 0; round < kMostRounds && pages.is_due(); ++round) {
    pool.reclaimer.collect(pool.known_worker());
    while (Slab* slab = pages.begin_evacuation()) {
      to_move -= std::min<size_t>(to_move, slab->bytes);
      evacuate(pool, pages, *slab);
      pool.reclaimer.collect(pool.known_worker());
      pages.end_evacuation(*slab);
      if (to_move == 0) break;
    }
    if (!count_overhead(cache.root(), pages)) break;
  }
  if (Worker* present = pool.known_worker()) present->paged_turnover = 0;
}

void free_paged_draft(PoolCore& pool, Node& node) noexcept {
  CellList one;
  one.push(OwnPages::discard(Cell::of(Node::dismantle(&node))));
  pool.reclaimer.pages()->free(one);
}

uint64_t count_paged_draft(CacheCore& cache, Worker& worker, const Cell& cell,
                           NodeList& put_off) noexcept {
  worker.paged_turnover += cell.bytes();
  const bool is_small = cell.home == Cell::Home::kSlab || cell.home == Cell::Home::kMalloc;
  if (is_small && !cache.pool.reclaimer.pages()->is_due()) return 0;

  uint64_t counted = 0;
  Backlog backlog;
  put_off_callbacks([&] { counted = make_room_for_drafts(cache, is_small ? 0 : cell.bytes()); },
                    backlog);
  put_off = backlog.disposals;
  return counted;
}

void end_paged_draft(CacheCore& cache, uint64_t counted) noexcept {
  if (counted == 0) return;
  PoolCore& pool = cache.pool;
  const uint64_t others = pool.drafted_bytes -= counted;
  if (others < pool.counted_draft_bytes &&
      count_drafts_as(pool, others, cache.root().limit().heft)) {
    const PageUpkeep upkeep(cache);
    count_overhead(cache.root(), *pool.reclaimer.pages());
  }
}

void destroy_bytes(void* value) {
  poison(value, sizeof(Bytes) + static_cast<const Bytes*>(value)->size());
}

}  // namespace magazine::internal
