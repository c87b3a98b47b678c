#include "engine/reservations.h"

#include <algorithm>
#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "engine/ranking.h"
#include "report/printable.h"

namespace magazine::internal {
namespace {

uint64_t claim(const CacheCore& cache) MAGAZINE_LOCKED {
  return std::max(cache.reserved_heft, cache.reserved_by_children);
}

[[noreturn]] void refuse(const CacheCore& cache, const CacheCore& limited,
                         uint64_t taken) MAGAZINE_LOCKED {
  throw std::invalid_argument(absl::StrCat(
      "magazine: the reserved_heft of ", printable_path(cache.path()), ", ", cache.reserved_heft,
      ", does not fit the max_heft of ", printable_path(limited.path()), ", ", limited.limit.heft,
      ", of which ", taken, " is already reserved"));
}

// Entries come whole, so a cache can be over its reservation though evicting any entry would take
// it under. Such an entry goes only if the reserved caches are over the limit by themselves.
Node* straddling_victim(CacheCore& scope) MAGAZINE_LOCKED {
  Ranked first;
  uint64_t kept = 0;
  CacheCore* cache = next_within(scope, scope);
  while (cache != nullptr) {
    const uint64_t heft = cache->charged().heft;
    const bool reserves = cache->reserved_heft != 0;
    const bool borrows = reserves && heft > cache->reserved_heft;
    const Ranked own = borrows ? first_in(*cache, kForLimit) : Ranked{};
    if (own.rank < first.rank) first = own;
    // A borrower that offers nothing may have reserved descendants that do.
    if (!reserves || (borrows && own.node == nullptr && cache->reserved_by_children != 0)) {
      cache = next_within(scope, *cache);
      continue;
    }
    kept += own.node != nullptr ? heft : std::min(heft, cache->reserved_heft);
    cache = next_outside(scope, *cache);
  }
  return kept > scope.limit.heft ? first.node : nullptr;
}

// A reservation is of heft. It does not let its own cache add entries beyond a limit on the count.
Node* own_victim(const CacheCore& scope, CacheCore& origin) MAGAZINE_LOCKED {
  for (CacheCore* cache = &origin; cache != &scope; cache = cache->parent) {
    if (Node* node = first_in(*cache, kForLimit).node) return node;
  }
  return nullptr;
}

}  // namespace

void check_reservation(const CacheCore& cache) {
  if (cache.reserved_heft > cache.limit.heft) refuse(cache, cache, 0);
  uint64_t growth = cache.reserved_heft;
  for (const CacheCore* level = cache.parent; level != nullptr && growth != 0;
       level = level->parent) {
    const uint64_t taken = level->reserved_by_children;
    if (taken > level->limit.heft || growth > level->limit.heft - taken) {
      refuse(cache, *level, taken);
    }
    growth = std::max(level->reserved_heft, taken + growth) - claim(*level);
  }
}

void set_reservation(CacheCore& cache, uint64_t reserved_heft) noexcept {
  uint64_t before = claim(cache);
  cache.reserved_heft = reserved_heft;
  for (CacheCore* level = &cache; level->parent != nullptr; level = level->parent) {
    const uint64_t change = claim(*level) - before;  // Wraps when the claim falls.
    before = claim(*level->parent);
    level->parent->reserved_by_children += change;
  }
  recheck_reservation(cache);
}

Node* reserved_victim(CacheCore& scope, CacheCore& origin) {
  if (scope.charged().count > scope.limit.count) {
    if (Node* node = own_victim(scope, origin)) return node;
  }
  return scope.charged().heft > scope.limit.heft ? straddling_victim(scope) : nullptr;
}

}  // namespace magazine::internal
