#include "resource/table.h"

#include "absl/strings/str_cat.h"
#include "engine/locked.h"
#include "key/canonical_text.h"
#include "report/printable.h"

namespace magazine::internal {

ResourceTable::Slot::Slot(KeyView key_view, const ValueType& type)
    : key(KeyAccess::copy(key_view)),
      alignment(std::align_val_t{type.alignment}),
      spare(::operator new(type.size, alignment)) {}

ResourceTable::Slot* ResourceTable::find(KeyView key) {
  const auto found = index_.find(key);
  return found != index_.end() ? &*found->second : nullptr;
}

ResourceTable::Slot& ResourceTable::add(KeyView key) {
  std::list<Slot> fresh;
  Slot& slot = fresh.emplace_back(key, cache_.type);
  index_.emplace(KeyAccess::view(slot.key), fresh.begin());
  sound_.splice(sound_.end(), fresh);
  return slot;
}

void ResourceTable::set_failure(Slot& slot, absl::Status failure) noexcept {
  std::list<Slot>& from = list_of(slot);
  slot.failure = std::move(failure);
  std::list<Slot>& to = list_of(slot);
  if (&from != &to) to.splice(to.end(), from, index_.find(KeyAccess::view(slot.key))->second);
}

// Ends the calling thread's ownership. kGone destroys the slot.
void ResourceTable::settle(Slot& slot, State state) noexcept {
  {
    // Any failure will do: it only tells the waiters that they are out of the flight.
    const Locked pool_lock(cache_.pool);
    std::exchange(slot.owner, nullptr)->fail(absl::CancelledError());
  }
  slot.state = state;
  if (state == State::kGone)
    list_of(slot).erase(index_.extract(KeyAccess::view(slot.key)).mapped());
  changed_.notify_all();
}

// Returns false, at once, if the slot's owner is itself waiting for the calling thread. Otherwise
// it may wake early, and `slot` may be gone.
bool ResourceTable::wait_for_change(Lock& lock, Slot& slot, Deadline deadline) noexcept {
  Flight* const owner = slot.owner;
  Waiter waiter;
  if (owner != nullptr) {
    const Locked pool_lock(cache_.pool);
    if (!owner->try_join(waiter)) return false;
  }
  changed_.wait_until(lock, deadline);
  if (owner != nullptr) {
    const Locked pool_lock(cache_.pool);
    if (waiter.failure.ok()) owner->leave(waiter);
  }
  return true;
}

std::string ResourceTable::describe(KeyView key) const {
  return absl::StrCat(abbreviated(canonical_text(key)), " in ", printable_path(cache_.path()));
}

ResourceTable* make_resource_table(CacheCore& cache, ResourceCalls calls) {
  const auto table = std::make_shared<ResourceTable>(cache, std::move(calls));
  set_on_remove(
      cache, [table](const Key& key, void* value, Cause) { table->on_remove(key, value); },
      Notify::kAllValues);
  return table.get();
}

void abandon(ResourceTable* table) noexcept {
  if (table != nullptr) table->abandon();
}

absl::StatusOr<Ref> get(ResourceTable& table, const KeyArg& key, Duration timeout) {
  return table.get(key, timeout);
}

std::vector<FailedClose> failed_closes(ResourceTable& table) { return table.failed_closes(); }

absl::Status retry_close(ResourceTable& table, const KeyArg& key) {
  if (std::optional<absl::Status> status = table.retry_close(key.view())) return *std::move(status);
  return absl::NotFoundError(absl::StrCat("magazine: no failed close is waiting under ",
                                          abbreviated(canonical_text(key.view()))));
}

absl::Status retry_closes(ResourceTable& table) {
  absl::Status first_error;
  for (const FailedClose& failed : table.failed_closes()) {
    first_error.Update(table.retry_close(KeyAccess::view(failed.key)).value_or(absl::OkStatus()));
  }
  return first_error;
}

bool discard(ResourceTable& table, const KeyArg& key) { return table.discard(key.view()); }

}  // namespace magazine::internal
