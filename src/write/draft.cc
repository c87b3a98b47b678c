#include "write/draft.h"

#include <algorithm>
#include <new>
#include <stdexcept>
#include <utility>

#include "absl/strings/str_cat.h"
#include "dispose/callback_frame.h"
#include "dispose/disposal.h"
#include "engine/caller.h"
#include "text/printable.h"
#include "write/paged_nodes.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

SpareNodes* own_spares(const CacheCore& cache) {
  Worker* worker = cache.pool.known_worker();
  return worker != nullptr ? worker->spare_nodes() : nullptr;
}

std::optional<Cause> cause_if_uncached(const CacheCore& cache, Cause cause) {
  return cache.notify == Notify::kAllValues ? std::optional(cause) : std::nullopt;
}

// Undoes Draft::show(). The caller of a load keeps the cache alive.
[[gnu::noinline]] void hide(CacheCore& cache, Hold* record) {
  if (record != nullptr) record->word = 0;
  Lifetime::drop_detached(cache.first_shard());
}

[[gnu::cold, gnu::noinline]] void detach_uncached(CacheCore& cache, Node& node) noexcept {
  const Cause cause = cache.is_closed() ? Cause::kClosed : Cause::kRemoved;
  node.note_size(cache.size_to_note);
  node.set(Node::kExempt, 1);
  node.set_unpublished(node.state().removed(cause_if_uncached(cache, cause)).half_done());
  Lifetime::add_detached(cache.first_shard());
}

// An audit may be reading it.
void retire_shown(CacheCore& cache, Node& node) noexcept {
  node.note_size(cache.node_size);
  tsan_release(&node);
  retire(cache.pool, node);
}

}  // namespace

Draft::Draft(CacheCore& cache, PackedKey key, uint64_t hash)
    : cache_(cache),
      hash_(hash),
      node_(
          Node::allocate(cache, key, cache.node_size, cache.ages.annex_bytes(), own_spares(cache))),
      value_(value_address(node_, key.view().bytes.size(), cache.type.alignment)) {}

[[gnu::noinline]] void Draft::discard(Node& node, bool has_value, bool is_shown,
                                      Hold* record) noexcept {
  CacheCore& cache = node.cache();
  if (has_value && cache.has_disposal()) {
    run_callback([&] { destroy_value(cache, node, cause_if_uncached(cache, Cause::kRemoved)); });
  }
  if (!is_shown) {
    return ::operator delete(Node::dismantle(&node));
  }
  hide(cache, record);
  retire_shown(cache, node);
}

[[gnu::noinline]] void Draft::show(std::source_location site) noexcept {
  is_shown_ = true;
  node_->set_unpublished(node_->state().in(State::kLoading));
  Lifetime::add_detached(cache_.first_shard());
  tsan_release(node_);
  record_ = try_show(*node_, site);
}

std::span<char> Draft::move_to_pages(size_t size) {
  MAGAZINE_ASSERT(cache_.type.is_bytes && stand_in_ == nullptr);
  if (size > PTRDIFF_MAX) throw std::bad_alloc();
  PoolCore& pool = cache_.pool;
  Worker& worker = pool.worker(pool.identify_thread());
  cache_.index.prefetch_for_write(hash_);
  const size_t annex_bytes =
      std::max(cache_.ages.annex_bytes(), terms_->max_age ? sizeof(Annex) : 0);
  Cell& cell = pool.reclaimer.pages()->allocate(
      paged_size(cache_, key().bytes.size(), annex_bytes, size), worker.stripe,
      cache_.counts_bytes ? cache_.root().limit().heft : kNoLimit);
  Node* paged = Node::create(cell.contents(), cache_, PackedKey(key()), annex_bytes);
  stand_in_ = std::exchange(node_, paged);
  value_ = ::new (paged->value(cache_.type)) Bytes(size);
  counted_bytes_ = count_paged_draft(cache_, worker, cell, put_off_);
  OwnPages::populate(cell);
  return {static_cast<char*>(value_) + sizeof(Bytes), size};
}

void Draft::make_bytes(std::string_view bytes) {
  bytes.copy(move_to_pages(bytes.size()).data(), bytes.size());
}

void Draft::make_bytes(const Bytes::Fill& fill) { fill.write_(move_to_pages(fill.size_)); }

void make_bytes(Draft& draft, std::string_view bytes) { draft.make_bytes(bytes); }
void make_bytes(Draft& draft, const Bytes::Fill& fill) { draft.make_bytes(fill); }

[[gnu::noinline]] void Draft::end_paged(Node* untaken, Node& stand_in, bool is_shown, Hold* record,
                                        uint64_t counted_bytes, NodeList put_off) noexcept {
  CacheCore& cache = stand_in.cache();
  if (untaken != nullptr) {
    free_paged_draft(cache.pool, *untaken);
    discard(stand_in, /*has_value=*/false, is_shown, record);
  } else if (is_shown) {
    retire_shown(cache, stand_in);
  } else {
    stand_in.note_size(cache.node_size);
    const size_t bytes = stand_in.noted_size();
    void* memory = Node::dismantle(&stand_in);
    SpareNodes* spares = own_spares(cache);
    if (spares == nullptr || !spares->try_keep(memory, bytes)) ::operator delete(memory);
  }
  end_paged_draft(cache, counted_bytes);
  if (!put_off.empty()) dispose(put_off);
}

void Draft::stop_counting() noexcept { end_paged_draft(cache_, std::exchange(counted_bytes_, 0)); }

void Draft::complete(const std::optional<uint64_t>& heft) {
  has_value_ = true;
  ensure_age();
  if (cache_.charge_overhead || (!heft && cache_.weigher.is_set())) {
    const Weight weight = weigh_new(cache_, *node_, heft);
    weight_ = weight.size;
    set_heft(weight.heft);
  } else if (heft) {
    set_heft(*heft);
  }
}

void Draft::complete(Terms& terms) {
  has_value_ = true;
  if (terms.is_from_item || terms.tags != nullptr) accept_rest_of(terms);
  complete(terms.heft);
}

[[gnu::noinline]] void Draft::accept_rest_of(Terms& terms) {
  if (terms.refresh_after && cache_.ages.refresh_after() == kNever) {
    throw std::invalid_argument(absl::StrCat("magazine: an Item has a refresh_after, but ",
                                             printable_path(cache_.path()), " has none"));
  }
  if (terms.tags != nullptr) {
    cache_.pool.need_tag_index();
    tags_ = terms.tags.get();
    node_->set_tags(std::move(terms.tags));
  }
  if (terms.max_age || terms.refresh_after) give_age();
  if (terms.max_age) {
    annex().max_age = terms.max_age->nanoseconds().count();
    is_fleeting_ = *terms.max_age == std::chrono::seconds(0);
  }
  if (terms.refresh_after) {
    Ages::set_refresh_after(as_long(annex()), terms.refresh_after->nanoseconds().count());
  }
}

void Draft::complete_like(const Node& old, Terms& terms) {
  has_value_ = true;
  if (const TagList* tags = old.tags()) terms.tags = tags->copy();
  complete(terms);
  Annex* from = old.annex();
  if (from == nullptr) return;
  if (Ages::has_own_age(*from)) {
    if (!has_age()) give_age();
    annex().max_age = from->max_age.load();
    annex().born = from->born.load();
    if (cache_.ages.has_long_annexes()) as_long(annex()).jitter = as_long(*from).jitter;
  }
  if (cache_.ages.has_long_annexes() && as_long(*from).refresh_after != Annex::kCacheMaxAge) {
    Ages::set_refresh_after(as_long(annex()), as_long(*from).refresh_after);
  }
}

void Draft::set_heft(uint64_t heft) {
  node_->prepare_for_heft(heft);
  node_->set_heft(heft_ = heft);
  weight_ = std::max(weight_, heft);
}

// If it has been weighed, that was without the age.
void Draft::give_age() {
  born_ = cache_.pool.now();
  aged_ = &cache_.ages.give_age(*node_, born_);
  node_->set_unpublished(node_->state().timed());
  if (weight_ == 0 || !cache_.counts_bytes) return;
  set_heft(heft_ + std::min(heft_of_age(cache_), kNoLimit - heft_));
}

Node& Draft::take() noexcept {
  if (stand_in_ != nullptr) mark_movable(*node_);
  if (is_shown_) {
    hide(cache_, record_);
    node_->set_unpublished(node_->state().in(State::kUnused));
  }
  return *std::exchange(node_, nullptr);
}

Node& Draft::take_uncached() noexcept {
  detach_uncached(cache_, *node_);
  if (is_shown_) hide(cache_, record_);
  return *std::exchange(node_, nullptr);
}

}  // namespace magazine::internal
