#include "engine/invalidations.h"

#include <new>

#include "base/test_hooks.h"
#include "engine/core.h"
#include "engine/locked.h"

namespace magazine::internal {

uint64_t Invalidations::oldest_load() const {
  const FlightTable* flights = pool_.flights();
  return flights != nullptr ? flights->oldest_beginning() : UINT64_MAX;
}

// A load may have read the count and not yet shown that it has begun. Both that and the look here
// are sequentially consistent, so its loader then starts after this call has removed everything.
void Invalidations::end(Invalidation& call, Forgotten& forgotten) noexcept {
  IntrusiveList<Invalidation>::erase(call);
  const uint64_t number = ++count_;
  const uint64_t oldest = oldest_load();
  if (oldest < number) {
    try {
      recent_.ends[{call.hash, call.scope.identity.serial()}] = number;
      recent_.last = number;
    } catch (const std::bad_alloc&) {
      lost_to_ = number;
    }
  }
  forget_up_to(oldest, forgotten);
}

void Invalidations::forget_up_to(uint64_t oldest_load, Forgotten& forgotten) noexcept {
  if (recent_.last <= oldest_load) std::swap(recent_, forgotten[0]);
  if (older_.last <= oldest_load || recent_.ends.size() >= kMostInGeneration) {
    if (older_.last > oldest_load) lost_to_ = std::max(lost_to_, older_.last);
    std::swap(older_, forgotten[1]);
    std::swap(older_, recent_);
  }
  due_at_ = older_.last != 0 ? older_.last : UINT64_MAX;
}

[[gnu::noinline]] void Invalidations::forget_if_due() noexcept {
  full_fence();  // Of loads that end together, one must see that all have.
  const uint64_t due_at = due_at_;
  if (due_at == UINT64_MAX || oldest_load() < due_at) return;
  yield_point("invalidations.forgetting");
  Forgotten forgotten;
  const Locked lock(pool_);
  forget_up_to(oldest_load(), forgotten);  // Anew: others may have begun and been overlapped since.
}

[[gnu::noinline]] Invalidation* Invalidations::running_for(const TagList& tags) const {
  Invalidation* call = running_.first();
  while (call != nullptr && !(tags.cache->is_within(call->scope) && tags.contains(call->tag))) {
    call = call->next;
  }
  return call;
}

[[gnu::noinline]] bool Invalidations::has_outdated(const TagList& tags, uint64_t began) const {
  if (began < lost_to_ || running_for(tags) != nullptr) return true;
  for (const Generation* generation : {&recent_, &older_}) {
    if (generation->last <= began) continue;
    for (const KeyView tag : tags) {
      const uint64_t hash = tag.hash();
      for (const CacheCore* scope = tags.cache; scope != nullptr; scope = scope->parent()) {
        const auto found = generation->ends.find({hash, scope->identity.serial()});
        if (found != generation->ends.end() && found->second > began) return true;
      }
    }
  }
  return false;
}

}  // namespace magazine::internal
