#include "ports/tier.h"

#include <algorithm>
#include <array>
#include <span>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "dispose/callback_frame.h"
#include "engine/caller.h"
#include "engine/core.h"
#include "engine/locked.h"
#include "inspect/snapshot.h"
#include "magazine/entry.h"
#include "store/references.h"
#include "text/printable.h"
#include "write/insert.h"
#include "write/limits.h"
#include "write/restoration.h"

namespace magazine::internal {
namespace {

bool has_been_used(const CacheCore& cache) MAGAZINE_LOCKED {
  const auto uses = [](const Counters& counted) {
    return counted.hits + counted.misses + counted.inserts;
  };
  return cache.has_loaded || cache.has_erased ||
         uses(cache.own_counters()) != uses(cache.identity.inherited_counters());
}

// Null if there is none.
const char* obstacle_to_attaching(const CacheCore& cache) MAGAZINE_LOCKED {
  for (const CacheCore* level = &cache; level->parent() != nullptr; level = level->parent()) {
    if (!level->identity.is_named()) return "a cache in its path was not given a name";
  }
  if (cache.is_closed()) return "it is closed";
  if (cache.tier() != nullptr) return "it has been attached before";
  return has_been_used(cache) ? "it has been used, so what was saved may be stale" : nullptr;
}

absl::Status refusal_to_attach(const CacheCore& cache, const char* obstacle) {
  if (obstacle == nullptr) return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat(
      "magazine: cannot attach ", printable_path(cache.path()), " to a Disk: ", obstacle));
}

}  // namespace

absl::Status check_attachable(CacheCore& cache) {
  const Locked lock(cache.pool);
  return refusal_to_attach(cache, obstacle_to_attaching(cache));
}

std::string saved_path_of(const CacheCore& cache) {
  std::vector<std::string> names;
  for (const CacheCore* level = &cache; level->parent() != nullptr; level = level->parent()) {
    names.push_back(absl::StrReplaceAll(level->identity.name(), {{"/", "\\/"}, {"\\", "\\\\"}}));
  }
  return absl::StrJoin(names.rbegin(), names.rend(), "/");
}

absl::Status attach_tier(CacheCore& cache, std::shared_ptr<Tier> tier,
                         absl::FunctionRef<void(Missed)> catch_up) {
  cache.pool.need_flights();
  const Locked lock(cache.pool);
  if (const char* obstacle = obstacle_to_attaching(cache))
    return refusal_to_attach(cache, obstacle);
  cache.pool.tiers.add(cache);
  catch_up({.clear = cache.epoch() != Epoch{} || cache.pool.tiers.may_have_missed_clear(cache),
            .invalidate = cache.pool.invalidations.count() != 0});
  cache.set_tier(std::move(tier));
  return absl::OkStatus();
}

void detach_tier(CacheCore& cache) noexcept {
  const Locked lock(cache.pool);
  cache.pool.tiers.remove(cache);
}

AgeOptions age_options_of(const CacheCore& cache) noexcept {
  return {cache.ages.max_age(), cache.ages.max_idle(), cache.ages.jitter()};
}

int64_t time_in(const CacheCore& cache) noexcept { return cache.pool.now(); }

// All the stripes stand in for the keys' locks.
void announce_all(CacheCore& cache, absl::FunctionRef<void(Node*)> save) {
  constexpr size_t kPinnedAtOnce = 32;
  const LongCall call(cache);
  Snapshot snapshot;
  snapshot.take_all(cache, Reach::kOwn);
  for (std::span<const Snapshot::Item> rest = snapshot.items(); !rest.empty();) {
    const std::span<const Snapshot::Item> batch = rest.first(std::min(rest.size(), kPinnedAtOnce));
    rest = rest.subspan(batch.size());
    std::array<AnyEntry, kPinnedAtOnce> pins;
    std::array<Node*, kPinnedAtOnce> nodes{};
    size_t count = 0;
    {
      const Locked lock(cache.pool);
      for (const Snapshot::Item& next : rest.first(std::min(rest.size(), kPinnedAtOnce))) {
        cache.index.prefetch_for_write(next.hash);
        Node::prefetch(next.address);
      }
      for (const Snapshot::Item& item : batch) {
        const auto is_item = [&item](const Node& node) { return item.has_key_of(node); };
        Node* node = cache.index.find(nullptr, item.hash, is_item);
        if (node == nullptr || !try_pin(*node, node->state())) continue;
        pins[count] = AnyEntry(unrecorded(*node));
        nodes[count++] = node;
        cache.tier()->announce(*node);
      }
    }
    run_callback([&] {
      for (Node* node : std::span(nodes).first(count)) save(node);
    });
  }
}

void preload(CacheCore& cache, KeyView key, absl::FunctionRef<bool(PlaceFor)> construct,
             absl::FunctionRef<bool()> is_current) {
  AnyEntry inserted;
  Draft draft(cache, PackedKey(key), key.hash());
  cache.index.prefetch_for_write(draft.hash());
  if (!restore_into(draft, RestoredFor::kPreload, construct)) return;
  yield_point("preload.restored");
  // Either call tells the tier only at its end, and may have passed this key in memory by now.
  const auto may_insert = [&]() MAGAZINE_LOCKED {
    const TagList* tags = draft.tags();
    return !cache.epoch().is_clearing() &&
           (tags == nullptr || cache.pool.invalidations.running_for(*tags) == nullptr) &&
           is_current();
  };
  const absl::FunctionRef<bool()> guard = may_insert;
  const Condition is_absent{.present = nullptr, .also = &guard};
  inserted =
      AnyEntry(publish(draft, {.site = kUntracked, .only_if = &is_absent, .is_restored = true}));
}

void set_tier_charge(CacheCore& root, std::atomic<uint64_t>& charged,
                     absl::FunctionRef<uint64_t(uint64_t)> want) noexcept {
  const KeepAlive keep(root);
  WriteLock lock(root.pool);
  const uint64_t before = charged;
  const uint64_t most = before + (kNoLimit - root.total().heft);
  const uint64_t after = std::min(want(root.limit().heft), most);
  if (after == before) return;
  charged = after;
  after > before ? root.add_charge(after - before, +1) : root.add_charge(before - after, -1);
  root.rebalance_upwards();
  if (after > before) evict_for_limits(lock, root.first_shard(), {.added = {0, after - before}});
}

void for_each_tier(CacheCore& scope, absl::FunctionRef<void(Tier&)> visit) {
  scope.pool.tiers.for_each(scope, Reach::kSubtree, visit);
}

}  // namespace magazine::internal
