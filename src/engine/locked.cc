#include "engine/locked.h"

#include <algorithm>
#include <new>
#include <thread>

#include "base/assert.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {
namespace {

// Threads that take turns on a core swell their own caches in turn, and in a small pool resizing
// would never end. So its indexes may take three times the usual, which an idle cache then keeps.
bool can_afford_its_indexes(CacheCore& root) MAGAZINE_LOCKED {
  constexpr uint64_t kMostBytes = 8 << 20;
  constexpr uint64_t kMostBytesPerEntry = 64;
  return root.pool.reclaimer.index_bytes() <=
         std::min(kMostBytes, kMostBytesPerEntry * root.total().count);
}

uint32_t most_stripes() {
  static const uint32_t most = std::clamp(std::thread::hardware_concurrency(), 1U, kMostStripes);
  return most;
}

// Whether the totals of `scope` include more than some limit below, at or above it allows.
bool shows_excess(const CacheCore& scope) MAGAZINE_LOCKED {
  const auto counted = [](const CacheCore& cache)
                           MAGAZINE_LOCKED { return cache.total() + -cache.oversized(); };
  for (const CacheCore* above = scope.parent(); above != nullptr; above = above->parent()) {
    if (counted(scope).exceeds(above->limit())) return true;
  }
  for (const CacheCore* cache = &scope; cache != nullptr; cache = cache->next_in(scope)) {
    if (counted(*cache).exceeds(cache->limit()) || cache->size() > cache->chosen_limits().size)
      return true;
  }
  return false;
}

}  // namespace

void Locked::take(Stripe& stripe) const {
  stripe.mutex.lock(is_contending() ? StripeMutex::Wait::kYielding : StripeMutex::Wait::kSleeping);
}

// It waits even if another stripe is free. The holder may be descheduled, and must get a core back
// before anyone can have all the stripes. The thread's next write is under the next stripe.
[[gnu::noinline]] void Locked::wait_for_own() {
  const bool is_collision = is_contending() && pool_.lockers_of_all == 0 && forced_stripes() == 0;
  // A stamp shows the holder that it has company. It might otherwise take all the stripes for long.
  if (is_contending()) worker_->stamper.take();
  take(own());
  if (!is_collision) return;
  const uint32_t next = stripe_ + 1U;
  if (next == pool_.stripe_count && next < most_stripes()) {
    take_the_rest();
    if (next == pool_.stripe_count) try_add_stripe();
  }
  worker_->stripe = static_cast<uint8_t>(next % pool_.stripe_count);
}

// For tests.
void Locked::force_stripes() ABSL_NO_THREAD_SAFETY_ANALYSIS {
  const auto forced = static_cast<uint8_t>(forced_stripes());
  if (std::exchange(worker_->stripes_forced, forced) == forced) return;
  Locked all(pool_);
  all.take_the_rest();
  for (uint32_t count = pool_.stripe_count; count < forced_stripes(); ++count) all.try_add_stripe();
  worker_->stripe = static_cast<uint8_t>(worker_->number % forced_stripes() % pool_.stripe_count);
}

void Locked::try_add_stripe() noexcept {
  MAGAZINE_ASSERT(has_several());
  try {
    auto added = std::make_unique<Stripe>();
    added->foreign_nodes.reserve(Stripe::kMostForeignNodes);
    pool_.stripes[0]->foreign_nodes.reserve(Stripe::kMostForeignNodes);
    added->mutex.lock();
    pool_.stripes[pool_.stripe_count++] = std::move(added);
  } catch (const std::bad_alloc&) {
    // The present stripes serve on.
  }
}

// Stripes are locked in order, so any but the first has to be let go.
[[gnu::noinline]] void Locked::take_the_rest() {
  if (has_several()) return;
  ++pool_.lockers_of_all;
  if (stripe_ != 0) {
    own().mutex.unlock();
    yield_point("lock.widening");
    take(*pool_.stripes[0]);
  }
  const std::span stripes = std::span(pool_.stripes).first(pool_.stripe_count);
  for (const auto& stripe : stripes.subspan(1)) {
    yield_point("lock.next_stripe");
    take(*stripe);
  }
  stripes_ = Stripes::kSeveral;
  yield_point("lock.widened");
  for (const auto& stripe : stripes) catch_up_with(*stripe);
}

void Locked::catch_up_with(Stripe& stripe) noexcept {
  for (const Node* node : stripe.foreign_nodes) Node::prefetch(node);
  for (Node* node : stripe.foreign_nodes)
    unqueue(node->cache().shard_of(*node), *node, *node->state().cause());
  stripe.foreign_nodes.clear();
  stripe.foreign_bytes = 0;
  while (Shard* shard = stripe.deferred) {
    stripe.deferred = shard->next_deferred;
    shard->is_deferred = false;
    tidy(*shard);
  }
  stripe.is_urgent = pool_.awaiting_totals != 0;
}

void Locked::unqueue(Shard& home, Node& node, Cause cause) noexcept {
  MAGAZINE_ASSERT(node.state().is_removed());
  if (!has_all() && home.stripe != stripe_) return leave_queued(node);
  home.order.remove(node, cause);
  if (const AdaptivePolicy* policy = home.order.adaptive()) {
    home.tell_ancestors();
    if (policy->is_due_to_fit()) defer(home);
  }
  size_t in_front = 0;
  if (const Extras extras = node.extras(); !extras.empty()) {
    const Annex* annex = extras.annex();
    if (annex != nullptr && annex->round != 0) home.deadlines.remove(*annex);
    if (const TagList* tags = extras.tags()) unindex(*tags);
    in_front = extras.bytes_before(node);
  }
  node.note_size(CacheCore::of(home).size_to_note, in_front);
  tsan_release(&node);
  if (node.finish_half()) retire(node);
}

// The list is freed with its node, which may be much smaller.
[[gnu::noinline]] void Locked::unindex(const TagList& tags) noexcept {
  constexpr size_t kTagBytesPerStep = 64;
  pool_.tag_index()->remove(tags);
  count_steps(static_cast<uint32_t>(tags.bytes() / kTagBytesPerStep));
  if (worker_ == nullptr) worker_ = pool_.known_worker();
  if (worker_ != nullptr) worker_->retired().bytes += tags.bytes();
}

[[gnu::noinline]] void Locked::leave_queued(Node& node) noexcept {
  yield_point("remove.foreign");
  Stripe& stripe = own();
  MAGAZINE_ASSERT(stripe.foreign_nodes.size() < Stripe::kMostForeignNodes);
  stripe.foreign_nodes.push_back(&node);
  const CacheCore& cache = node.cache();
  stripe.foreign_bytes += cache.type.is_bytes ? Cell::of(node.memory()).bytes()
                                              : cache.node_size(node.get(Node::kKeySize));
  stripe.is_urgent |= stripe.foreign_nodes.size() == Stripe::kMostForeignNodes ||
                      stripe.foreign_bytes > Stripe::kMostForeignBytes;
}

[[gnu::noinline]] void Locked::defer(Shard& shard) noexcept {
  if (has_all()) return tidy(shard);
  const AdaptivePolicy* policy = shard.order.adaptive();
  Stripe& stripe = own();
  stripe.is_urgent |=
      shard.free_slots > shard.most_free_slots || (policy != nullptr && policy->is_due_to_fit());
  if (!std::exchange(shard.is_deferred, true)) {
    shard.next_deferred = std::exchange(stripe.deferred, &shard);
  }
}

void Locked::tidy(Shard& shard) noexcept {
  CacheCore& cache = CacheCore::of(shard);
  if (shard.free_slots <= 0 || shard.free_slots > shard.most_free_slots) {
    const bool can_wait = is_contending() && can_afford_its_indexes(cache.root());
    cache.fit_index(shard, can_wait ? Index::Shrinking::kPostponed : Index::Shrinking::kAllowed);
    if (pool_.reclaimer.has_new_tables()) must_collect_ = true;
  }
  if (AdaptivePolicy* policy = shard.order.adaptive();
      policy != nullptr && policy->is_due_to_fit()) {
    const CacheCore* limit = cache.last_limit;
    policy->fit(cache.own_count(), limit != nullptr ? limit->total().count : 0);
  }
  cache.review_reservations();
}

void Locked::retire(Node& node) noexcept {
  worker_ != nullptr ? worker_->retired().add(node) : retire_without_worker(node);
}

[[gnu::noinline]] void Locked::retire_without_worker(Node& node) noexcept {
  worker_ = pool_.known_worker();
  if (worker_ != nullptr) return worker_->retired().add(node);
  pool_.reclaimer.retire(node);
  must_collect_ = true;
}

void Locked::unlock() ABSL_NO_THREAD_SAFETY_ANALYSIS {
  has_several() ? unlock_the_rest() : own().mutex.unlock();
  yield_point("unlock");
  if (worker_ != nullptr) pool_.reclaimer.collect_if_due(*worker_);
  if (is_batch_over() || must_collect_) after_much_work();
}

[[gnu::noinline]] void Locked::after_much_work() {
  if (std::exchange(must_collect_, false)) pool_.reclaimer.collect(pool_.known_worker());
  if (is_batch_over()) pool_.stripes[0]->mutex.give_way();
}

// The first goes last, since it keeps the count from changing.
[[gnu::noinline]] void Locked::unlock_the_rest() ABSL_NO_THREAD_SAFETY_ANALYSIS {
  for (uint32_t stripe = pool_.stripe_count; stripe-- != 0;) pool_.stripes[stripe]->mutex.unlock();
  --pool_.lockers_of_all;
  stripes_ = Stripes::kOwn;
}

[[gnu::noinline]] void Locked::pause(Backoff* backoff) {
  unlock();
  if (backoff != nullptr) backoff->wait();
  yield_point("lock");
  take(own());
  stripes_ = pool_.stripe_count == 1 ? Stripes::kOnly : Stripes::kOwn;
  widen();
  steps_ = 0;
}

// A call that is overdrawn runs no user code until it has paid, so this cannot wait for itself.
// Meanwhile new writers take all the stripes, so that they are not overdrawn in their turn.
void await_totals(Locked& lock, const CacheCore& scope) {
  MAGAZINE_ASSERT(lock.has_all());
  Backoff backoff("overdraft.wait");
  PoolCore& pool = lock.pool();
  while (scope.overdrafts != 0 && shows_excess(scope)) {
    ++pool.awaiting_totals;
    for (uint32_t stripe = 0; stripe < pool.stripe_count; ++stripe)
      pool.stripes[stripe]->is_urgent = true;
    lock.pause(&backoff);
    --pool.awaiting_totals;
  }
}

}  // namespace magazine::internal
