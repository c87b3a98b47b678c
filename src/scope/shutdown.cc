#include "scope/shutdown.h"

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <new>
#include <string>
#include <unordered_set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/test_hooks.h"
#include "base/waiting.h"
#include "dispose/callback_frame.h"
#include "dispose/disposal.h"
#include "engine/locked.h"
#include "inspect/audit.h"
#include "write/limits.h"
#include "write/removal.h"
#include "write/victims.h"

namespace magazine::internal {
namespace {

// Another thread may be in the middle of a lookup, or of destroying a value that it evicted. That
// takes microseconds unless it is descheduled, so even a call without a timeout waits a while for
// it.
constexpr std::chrono::seconds kLongestSettling{1};

// Polling keeps lookups and releases free of the duty to wake someone.
constexpr std::chrono::microseconds kLongestNap{2000};

void empty_for_good(CacheCore& scope, Reach reach) noexcept {
  const LongCall call(scope);
  for_each_cache(scope, reach, [](CacheCore& cache) MAGAZINE_LOCKED { begin_closing(cache); });
  scope.pool.tiers.for_each(scope, reach, [](Tier& tier) { tier.note_cache_closed(); });
  for (Victims victims(Victims::Expired::kWaitTheirTurn);;) {
    WriteLock lock(scope.pool);
    const Victims::End end = victims.run(
        lock, scope.first_shard(), [] { return true; },
        [&] { return first_in(lock, scope, kOldest, reach); },
        [&](Node& node)
            MAGAZINE_LOCKED { return has_left(remove_node(lock, node, Cause::kClosed)); });
    // The reservation may have been protecting sub-caches.
    if (end == Victims::End::kNoneLeft) return evict_for_limits(lock, scope.first_shard());
  }
}

struct Detached {
  uint64_t count = 0;
  uint64_t of_engines = 0;
};

Detached count_detached(CacheCore& scope, Reach reach) {
  Detached detached;
  for_each_cache(scope, reach, [&detached](CacheCore& cache) {
    const uint64_t count = Lifetime::detached(cache);
    detached.count += count;
    if (cache.kind == CacheKind::kBlocks) detached.of_engines += count;
  });
  return detached;
}

uint64_t count_pins(const Audit& audit) {
  uint64_t count = 0;
  for (const Pins& pins : audit.pins) count += pins.count;
  return count;
}

bool has_user(const Leak& leak) {
  return std::ranges::any_of(leak.holders,
                             [](const Holder& holder) { return holder.file != kLibraryAsHolder; });
}

struct Remaining {
  Audit audit;
  uint64_t count = 0;  // Listed or not, but neither pinned by an engine nor the caller's own.
};

// `own_thread`, unless it is 0, is in a callback. The values that it is visiting or destroying are
// left out.
Remaining find_remaining(CacheCore& scope, Reach reach, uint64_t before, uint32_t own_thread) {
  std::unordered_set<const Node*> own;
  Audit audit = collect_audit(scope, reach, [&](const HoldSighting& hold) {
    if (is_tracked(hold.site)) return is_users(hold);
    if (hold.thread == own_thread) own.insert(hold.node);
    return hold.thread != own_thread;
  });
  const uint64_t after = count_detached(scope, reach).count;
  if (after == 0) return {};
  // A pin that was released during the audit must not hide some other value.
  const uint64_t pins = count_pins(audit);
  const uint64_t unpinned = pins == 0 ? after : std::max({before, after, pins}) - pins;
  return {std::move(audit), unpinned - std::min<uint64_t>(unpinned, own.size())};
}

Audit with_unlisted(const CacheCore& scope, Remaining remaining) {
  if (remaining.audit.clean()) {
    const std::string call =
        absl::StrCat("a call that has yet to destroy ", remaining.count, " of the values");
    remaining.audit.leaks.push_back({scope.path(), "null", 0, {{kLibraryAsHolder, 0, call}}});
  }
  return std::move(remaining.audit);
}

// Waits up to `timeout` for every value to be destroyed, and lists those that are not. No call
// waits for what an engine has pinned deliberately.
Audit await_values(CacheCore& scope, Reach reach, Duration timeout) {
  const Deadline holders_until = deadline_after(timeout);
  const Deadline library_until =
      timeout == std::chrono::seconds(0) ? deadline_after(kLongestSettling) : holders_until;
  const uint32_t own_thread = is_in_callback() ? system_thread_id() : 0;
  Deadline unlisted_until = deadline_after(kLongestSettling);
  for (Backoff backoff("close.wait", kLongestNap);; backoff.wait()) {
    const Detached before = count_detached(scope, reach);
    if (before.count == 0) return {};
    const bool is_late = has_passed(holders_until);
    if (!is_late && own_thread == 0 && before.count != before.of_engines) continue;

    Remaining remaining = find_remaining(scope, reach, before.count, own_thread);
    const Audit& audit = remaining.audit;
    if (audit.clean() && remaining.count == 0) return audit;
    if (audit.clean() && own_thread != 0) {
      // The unlisted values may be queued behind this very callback, so the wait is short.
      if (!is_late && !has_passed(unlisted_until)) continue;
      return with_unlisted(scope, std::move(remaining));
    }
    unlisted_until = deadline_after(kLongestSettling);
    const bool all_have_users = std::ranges::all_of(audit.leaks, has_user) &&
                                (own_thread != 0 || remaining.count <= audit.leaks.size());
    if (is_late && (all_have_users || has_passed(library_until))) {
      return with_unlisted(scope, std::move(remaining));
    }
  }
}

void report_leaks(CacheCore& cache) noexcept {
  const NoCancellation no_cancellation;
  Audit audit;
  try {
    audit = await_values(cache, Reach::kOwn, std::chrono::seconds(0));
    std::erase_if(audit.leaks, [](const Leak& leak) { return !has_user(leak); });
    if (audit.clean()) return;
    if (!cache.pool.options.on_leak) {
      std::fprintf(stderr, "magazine: a cache was destroyed while in use: %s",
                   audit.to_string().c_str());
      return;
    }
  } catch (const std::bad_alloc&) {
    std::fputs("magazine: a cache was destroyed while in use; no memory to say more\n", stderr);
    return;
  }
  try {
    cache.pool.options.on_leak(audit);
  } catch (...) {
    report_callback_error(cache, std::current_exception());
  }
}

}  // namespace

void begin_closing(CacheCore& cache) {
  if (cache.is_closed()) return;
  cache.end_shortcut();
  yield_point("close.marking");
  cache.mark_closed();
  for (Shard& shard : cache.shards()) Lifetime::let_go(shard);
  cache.set_reservation(0);
  cache.charge_queue().note_closing(cache);
  cache.pool.tiers.note_closing(cache);
  if (cache.parent() != nullptr) cache.identity.free_name(cache.parent()->identity);
}

Audit close(CacheCore& scope, Duration timeout) {
  const KeepAlive keep(scope);
  empty_for_good(scope, Reach::kSubtree);
  return await_values(scope, Reach::kSubtree, timeout);
}

void DropHandle::operator()(CacheCore* cache) const noexcept {
  observe_drop_handle(*cache);
  empty_for_good(*cache, Reach::kOwn);
  report_leaks(*cache);
  Lifetime::drop_owner(*cache);
}

}  // namespace magazine::internal
