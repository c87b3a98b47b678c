#include "engine/tap.h"

#include <bit>

#include "absl/cleanup/cleanup.h"
#include "base/assert.h"
#include "base/mix.h"
#include "base/test_hooks.h"
#include "base/waiting.h"
#include "engine/core.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {

uint64_t Touch::serial() const { return cache.identity.serial(); }

uint64_t Touch::parent_serial() const {
  return cache.parent() != nullptr ? cache.parent()->identity.serial() : serial();
}

bool Touch::is_of_block() const { return cache.kind == CacheKind::kBlocks; }

uint64_t Touch::clears() const {
  uint64_t sum = 0;
  for (const CacheCore* level = &cache; level != nullptr; level = level->parent()) {
    sum += level->times_cleared;
  }
  return sum;
}

int64_t Touch::time() const { return cache.pool.now(); }

Touch::Ticks Touch::ticks() const {
  Ticks ticks{0, static_cast<uint64_t>(cache.pool.clock.now())};
  cache.thread_counters().for_each([&ticks](const ThreadCounters& counters) {
    ticks.of_cache += counters.hits.get() + counters.misses.get() + counters.tapped_writes.get();
  });
  return ticks;
}

uint64_t Touch::heft() const { return node->heft(); }

Touch::Lifespan Touch::lifespan() const {
  if (!node->state().is_timed()) return {kNever, kNever};
  const Annex& annex = node->known_annex();
  const int64_t max_age = cache.ages.max_age_of(annex);
  return {cache.ages.deadline_of(annex), cache.access_updates_timestamp ? kNever : max_age};
}

// Blocks start at multiples of their size. When the gap widens, a pick that falls in the part of
// the new block that the old one has covered is skipped.
void SamplePicker::pick_next(uint64_t count, uint32_t gap, uint64_t seed) {
  MAGAZINE_ASSERT(std::has_single_bit(gap) && gap <= TouchObserver::kWidestGap);
  const uint64_t covered = (count | (weight() - 1)) + 1;
  const auto pick_in = [&](uint64_t block) {
    return block + (mix_bits(mix_bits(seed + gap) + block) & (gap - 1));
  };
  const uint64_t block = covered & ~uint64_t{gap - 1};
  const uint64_t pick = pick_in(block);
  set(pick >= covered ? pick : pick_in(block + gap), gap);
}

// The counters are found anew, since a callback may have moved the caller's fiber to another
// thread.
[[gnu::noinline, gnu::flatten]] void Tap::tell(const Touch& touch) noexcept {
  const CacheCore& cache = touch.cache;
  ThreadCounters* counters =
      touch.kind < Touch::kSampledKinds ? cache.known_counters(cache.pool.known_thread()) : nullptr;
  if (counters != nullptr && touch.kind == Touch::kWrite) counters->tapped_writes.bump();
  const bool is_picked = counters != nullptr &&
                         counters->pickers[touch.kind].is_due(counters->count_of(touch.kind) - 1);
  if (is_picked || filter.has(touch.spot())) pass_on(touch, is_picked ? counters : nullptr);
}

[[gnu::noinline]] void Tap::pass_on(const Touch& touch, ThreadCounters* picked_by) noexcept {
  with_observer([&](TouchObserver& observer) {
    if (filter.has(touch.spot())) observer.on_watched(touch);
    if (picked_by == nullptr) return;
    SamplePicker& picker = picked_by->pickers[touch.kind];
    const uint64_t seed = (touch.serial() << 40) + (uint64_t{picked_by->worker.number} << 20) +
                          (uint64_t{touch.kind} << 16);
    const uint32_t gap = observer.on_sample(touch, picker.weight());
    picker.pick_next(picked_by->count_of(touch.kind) - 1, gap, seed);
  });
}

void Tap::with_observer(absl::FunctionRef<void(TouchObserver&)> use) {
  std::atomic<uint32_t>& users = users_[known_identity.index % users_.size()].count;
  yield_point("tap.entering");
  ++users;
  const absl::Cleanup leave = [&users] { --users; };
  TouchObserver* observer = observer_;
  yield_point("tap.entered");
  if (observer == nullptr) return;
  tsan_acquire(&observer_);
  const absl::Cleanup done = [this] { tsan_release(&users_); };
  use(*observer);
}

void Tap::set_observer(TouchObserver& observer) {
  tsan_release(&observer_);
  observer_ = &observer;
}

void Tap::remove_observer() noexcept {
  observer_ = nullptr;
  for (const Users& users : users_) {
    for (Backoff backoff("tap.wait"); users.count != 0;) backoff.wait();
  }
  tsan_acquire(&users_);
  filter.clear();
}

[[gnu::noinline, gnu::flatten]] void tell_tap(Touch::Kind kind, const Node& node) noexcept {
  const CacheCore& cache = node.cache();
  cache.pool.tap->tell({kind, cache, node.key(), node.key().hash(), &node});
}

}  // namespace magazine::internal
