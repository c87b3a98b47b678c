#include "engine/tree.h"

#include <memory>
#include <stdexcept>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "engine/core.h"
#include "engine/hit.h"
#include "engine/locked.h"
#include "text/printable.h"

namespace magazine::internal {
namespace {

// Stats and their JSON nest as deeply as the tree does, and are copied and destroyed recursively.
constexpr uint32_t kMaxDepth = 1024;

void pass_on_counters(CacheCore& cache) MAGAZINE_LOCKED {
  cache.identity.bequeath(cache.own_counters(), cache.parent()->identity);
}

void join_tree(CacheCore& cache, std::string_view name, uint64_t reserved_heft) {
  CacheCore& parent = *cache.parent();
  const Locked lock(cache.pool);
  if (!cache.identity.choose(name, parent.identity, ++cache.pool.caches_made)) {
    throw std::invalid_argument(
        absl::StrCat("magazine: a cache named \"", printable(cache.path()), "\" is already open"));
  }
  if (parent.is_closed()) {
    cache.end_shortcut();
    cache.mark_closed();
    reserved_heft = 0;
  }
  check_reservation(cache, reserved_heft);
  cache.prepare_to_join();
  if (!cache.is_closed()) cache.identity.take_name(parent.identity);

  // Nothing fails from here on.
  cache.join();
  cache.set_tapped(parent.is_tapped());
  cache.set_reservation(reserved_heft);
  parent.lifetime.add_owner();
  if (!cache.is_closed()) Lifetime::keep(cache.first_shard());
}

}  // namespace

void check_reservation(const CacheCore& cache, uint64_t heft) {
  const CacheCore* limited = CacheCore::of(cache.refusing_reservation(heft));
  if (limited == nullptr) return;
  throw std::invalid_argument(
      absl::StrCat("magazine: the reserved_heft of ", printable_path(cache.path()), ", ", heft,
                   ", does not fit the max_heft of ", printable_path(limited->path()), ", ",
                   limited->chosen_limits().heft, ", of which ", limited->reserved_below(),
                   " is already reserved"));
}

bool Identity::choose(std::string_view name, Identity& parent, uint64_t serial) {
  if (parent.children_ == nullptr) parent.children_ = std::make_unique<Children>();
  Children& siblings = *parent.children_;
  serial_ = serial;
  name_ = name;
  is_named_ = !name.empty();
  while (name.empty() && (name_.empty() || siblings.open_names.contains(name_))) {
    name_ = absl::StrCat("#", ++siblings.unnamed);
  }
  return !siblings.open_names.contains(name_);
}

CacheHandle make_root(PoolOptions pool_options, const CacheOptions& options, ValueType type,
                      CacheKind kind) {
  pool_options.max_bytes = options.max_bytes;
  auto pool = std::make_unique<PoolCore>(std::move(pool_options));
  auto root = std::make_unique<CacheCore>(*pool, nullptr, options, type, kind);
  {
    const Locked lock(*pool);
    check_reservation(*root, options.reserved_heft);
    root->set_reservation(options.reserved_heft);
    Lifetime::keep(root->first_shard());
  }
  std::ignore = pool.release();  // It goes with the root. See Lifetime.
  return CacheHandle(root.release());
}

CacheHandle make_child(CacheCore& parent, std::string_view name, const CacheOptions& options,
                       ValueType type, CacheKind kind) {
  if (parent.depth() == kMaxDepth) {
    throw std::invalid_argument(
        absl::StrCat("magazine: caches nest at most ", kMaxDepth, " levels deep"));
  }
  auto cache = std::make_unique<CacheCore>(parent.pool, &parent, options, type, kind);
  join_tree(*cache, name, options.reserved_heft);
  return CacheHandle(cache.release());
}

void leave_tree(CacheCore& cache) noexcept {
  const Locked lock(cache.pool);
  if (cache.history() != nullptr) learn_from_all_logs(lock);
  cache.leave();
  pass_on_counters(cache);
}

KeptCaches::~KeptCaches() {
  for (CacheCore* cache : caches_) Lifetime::drop_owner(*cache);
}

void KeptCaches::keep(CacheCore& scope, Reach reach) {
  for_each_cache(scope, reach, [this](CacheCore& cache) MAGAZINE_LOCKED {
    if (!try_keep(cache)) pass_on_counters(cache);  // Now, or a Survey could miss them.
  });
}

bool KeptCaches::try_keep(CacheCore& cache) {
  caches_.push_back(&cache);
  if (cache.lifetime.try_add_owner()) return true;
  caches_.pop_back();
  return false;
}

void for_each_cache(CacheCore& scope, Reach reach, absl::FunctionRef<void(CacheCore&)> visit,
                    Totals totals) {
  scope.lifetime.add_owner();
  for (CacheCore* next = &scope; next != nullptr;) {
    const absl::Cleanup let_go = [kept = next] { Lifetime::drop_owner(*kept); };
    Locked lock(scope.pool);
    if (totals == Totals::kExact) await_totals(lock, scope);
    do {
      yield_point("tree.visiting");
      visit(*next);
      lock.count_steps(1);
      next = next->next_in(scope, reach);
    } while (next != nullptr && !(lock.is_batch_over() && next->lifetime.try_add_owner()));
  }
}

}  // namespace magazine::internal
