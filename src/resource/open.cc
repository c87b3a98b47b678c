// ResourceCache::get(): a load whose loader first waits for the key's last value to be closed.

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "key/canonical_text.h"
#include "magazine/internal/loading.h"
#include "resource/table.h"
#include "text/printable.h"

namespace magazine::internal {
namespace {

// Ends a load whose leader never got as far as opening. The others have timeouts of their own.
absl::Status try_again() { return absl::AbortedError("magazine: the key was not free to open"); }

}  // namespace

absl::StatusOr<Ref> ResourceTable::get(const KeyArg& key, Duration timeout) {
  const Pin hit = internal::find(cache_, PackedKey(key.view()), key.hash(), key.site());
  if (hit.node != nullptr) return Ref{hit.node, hit.hold, value_of(*hit.node)};

  const KeepAlive keep(cache_);
  const Deadline deadline = deadline_after(timeout);
  const auto count_getter = [this](size_t change) {
    const Lock lock(mutex_);
    getters_ += change;
  };
  count_getter(1);
  const absl::Cleanup done = [&] { count_getter(-size_t{1}); };
  while (true) {
    Turn turn = Turn::kOurs;
    const auto open = [&](void* place, Terms& /*terms*/) {
      uint64_t max_count = max_count_of(cache_);
      Lock lock(mutex_);
      do {
        turn = wait_for_turn(lock, key.view(), deadline);
        if (turn == Turn::kOurs && find(key.view()) == nullptr)
          turn = make_way(lock, max_count, deadline);
      } while (turn == Turn::kLookAgain);
      return turn == Turn::kOurs ? open_into(lock, key.view(), place) : try_again();
    };
    absl::StatusOr<Ref> ref = load(cache_, key, open, deadline - std::chrono::steady_clock::now());
    if (ref.ok() && ref->created) note_node(*ref);
    if (ref.ok() || ref.status() != try_again()) return ref;
    if (turn == Turn::kTimedOut) return timed_out(key.view());
    if (turn == Turn::kNoRoom) {
      return absl::DeadlineExceededError(
          absl::StrCat("magazine: timed out waiting for other keys to be closed, to open ",
                       describe(key.view())));
    }
    if (turn == Turn::kCycle) {
      return absl::FailedPreconditionError(absl::StrCat(
          "magazine: a cycle of opens and closes: ", describe(key.view()), " waits for itself"));
    }
  }
}

ResourceTable::Turn ResourceTable::wait_for_turn(Lock& lock, KeyView key, Deadline deadline) {
  while (true) {
    Slot* slot = find(key);
    if (slot == nullptr || slot->state == State::kKept) return Turn::kOurs;
    if (slot->state == State::kOpen && slot->node != nullptr) {
      const Standing standing = standing_of(*slot->node);
      // close() has made lookups miss, but has not come to this node, and may be what is calling.
      if (Node& node = *slot->node; is_closed(cache_) && try_hold(node)) {
        lock.unlock();
        remove(node, nullptr);
        lock.lock();
        continue;
      }
      // An erase superseded this load, and a later one has overtaken it.
      if (standing == Standing::kCached) return Turn::kCachedMeanwhile;
      // Its close is queued behind others, perhaps behind the one that called get().
      if (standing == Standing::kAwaitingDisposal) {
        close_removed(lock, *slot);
        continue;
      }
    }
    if (has_passed(deadline)) return Turn::kTimedOut;
    if (!wait_for_change(lock, *slot, deadline)) return Turn::kCycle;
  }
}

// Another cache's insert can evict many values at once, and close them more slowly than getters
// open new ones. So a getter that would pass the bound first closes one of those itself; or, if all
// are in hand, one that is cached; or else waits for a close to end.
ResourceTable::Turn ResourceTable::make_way(Lock& lock, uint64_t& max_count, Deadline deadline) {
  const auto is_within_bound = [&](uint64_t open) {
    return open < getters_ || open - getters_ < max_count;
  };
  if (is_within_bound(sound_.size())) return Turn::kOurs;
  uint64_t cached = 0;
  uint64_t in_hand = 0;
  Slot* closing = nullptr;
  for (Slot& slot : sound_) {
    if (slot.state == State::kClosing) closing = &slot;
    if (slot.state != State::kOpen || slot.node == nullptr) {
      ++in_hand;
      continue;
    }
    const Standing standing = standing_of(*slot.node);
    if (standing == Standing::kCached) ++cached;
    if (standing != Standing::kAwaitingDisposal) continue;
    close_removed(lock, slot);
    return Turn::kLookAgain;
  }
  if (closing == nullptr || is_within_bound(std::min(cached, max_count) + in_hand))
    return Turn::kOurs;
  if (cached != 0) {
    lock.unlock();
    const bool evicted = evict_next(cache_);
    lock.lock();
    if (!evicted) max_count = kNoLimit;  // The rest are held, which the bound allows for.
    return Turn::kLookAgain;
  }
  if (has_passed(deadline)) return Turn::kNoRoom;
  return wait_for_change(lock, *closing, deadline) ? Turn::kLookAgain : Turn::kOurs;
}

// Opens the key, or takes back the value that is kept under it.
absl::Status ResourceTable::open_into(Lock& lock, KeyView key, void* place) {
  Slot* slot = find(key);
  const bool kept = slot != nullptr;
  if (!kept) slot = &add(key);
  Task task;
  slot->owner = &task;
  slot->state = State::kOpening;
  lock.unlock();

  absl::Cleanup undo = [&] {
    lock.lock();
    settle(*slot, kept ? State::kKept : State::kGone);
  };
  if (kept) {
    calls_.move(slot->spare, place);
    if (value_type_of(cache_).destroy != nullptr) value_type_of(cache_).destroy(slot->spare);
  } else if (absl::Status status = calls_.open(slot->key, place); !status.ok()) {
    return status;
  }
  std::move(undo).Cancel();

  lock.lock();
  slot->value = place;
  set_failure(*slot, absl::OkStatus());
  slot->marker.release();
  settle(*slot, State::kOpen);
  return absl::OkStatus();
}

// The reference keeps the slot in kOpen.
void ResourceTable::note_node(const Ref& ref) noexcept {
  const Lock lock(mutex_);
  find(key_view_of(*ref.node))->node = ref.node;
  changed_.notify_all();
}

absl::Status ResourceTable::timed_out(KeyView key) const {
  std::string message =
      absl::StrCat("magazine: timed out waiting for the close of ", describe(key));
  const std::string text = canonical_text(key);
  for (const Leak& leak : audit_own(cache_).leaks) {
    if (leak.key != text) continue;
    const Holder& holder = leak.holders.front();
    absl::StrAppend(&message, ", which has left the cache but is still held by ",
                    printable(holder.file), ":", holder.line);
    if (leak.holders.size() > 1)
      absl::StrAppend(&message, " and ", leak.holders.size() - 1, " more");
  }
  return absl::DeadlineExceededError(message);
}

}  // namespace magazine::internal
