// Closes the values that leave a ResourceCache, and keeps those whose close fails.

#include <algorithm>
#include <exception>
#include <stdexcept>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "base/exception_status.h"
#include "base/unshared_status.h"
#include "resource/table.h"
#include "text/printable.h"

namespace magazine::internal {

void ResourceTable::on_remove(const Key& key, void* value) noexcept {
  const Deadline never = deadline_after(Duration::infinite());
  Lock lock(mutex_);
  // A get() of the key may have got here first. The node must then outlast that thread's close.
  for (Slot* slot = nullptr; (slot = find(KeyAccess::view(key))) != nullptr;) {
    if (slot->value != value) return;
    if (slot->state == State::kOpen) return close_removed(lock, *slot);
    // A cycle cannot be broken from this side. The timeout of the other thread's call does it.
    if (!wait_for_change(lock, *slot, never)) changed_.wait(lock);
  }
}

// Leaves the calling thread the owner of the slot.
absl::Status ResourceTable::run_close(Lock& lock, Slot& slot, Task& task) noexcept {
  slot.owner = &task;
  slot.state = State::kClosing;
  lock.unlock();
  const absl::Cleanup relock = [&lock] { lock.lock(); };
  absl::Status status;
  run_as_disposal([&] {
    try {
      status = calls_.close(slot.key, slot.value);
    } catch (...) {
      status = current_exception_as_status("the close");
    }
  });
  return status;
}

// For a value that is still in its node, where the engine will destroy it.
void ResourceTable::close_removed(Lock& lock, Slot& slot) noexcept {
  Task task;
  absl::Status status = run_close(lock, slot, task);
  if (status.ok()) return settle(slot, State::kGone);

  const bool kept = !abandoned_ && try_keep(lock, slot);
  set_failure(slot, std::move(status));
  if (kept && abandoned_) destroy_kept(lock, slot);  // That happened during the move.
  settle_and_report(lock, slot, kept && !abandoned_ ? State::kKept : State::kGone);
}

bool ResourceTable::try_keep(Lock& lock, Slot& slot) noexcept {
  lock.unlock();
  try {
    calls_.move(slot.value, slot.spare);
  } catch (...) {
    lock.lock();
    return false;
  }
  lock.lock();
  mark_for_audits(slot, slot.node != nullptr ? heft_of(*slot.node) : 0);
  slot.value = slot.spare;
  slot.node = nullptr;
  return true;
}

// A held entry of a closed sub-cache is in every ancestor's audit and stats, and in no budget.
void ResourceTable::mark_for_audits(Slot& slot, uint64_t heft) noexcept {
  if (abandoned_) return;
  try {
    if (unclosed_ == nullptr)
      unclosed_ = make_closed_child(cache_, "unclosed", ValueType::of<char>());
    const auto construct = [heft](void* place, Terms& terms) {
      ::new (place) char();
      terms.heft = heft;
    };
    slot.marker = AnyEntry(put(*unclosed_, slot.key, construct));
  } catch (const std::exception&) {
    // Out of memory, or the name is taken. failed_closes() has the value all the same.
  }
}

void ResourceTable::destroy_kept(Lock& lock, Slot& slot) noexcept {
  lock.unlock();
  if (auto* destroy = value_type_of(cache_).destroy) run_as_disposal([&] { destroy(slot.spare); });
  lock.lock();
}

// The report comes last, so that its handler can retry or discard.
void ResourceTable::settle_and_report(Lock& lock, Slot& slot, State state) noexcept {
  std::exception_ptr error;
  try {
    throw std::runtime_error(absl::StrCat(
        "the close of ", describe(KeyAccess::view(slot.key)), " failed, and the value is ",
        state == State::kKept ? "kept: " : "lost: ", printable(slot.failure.ToString())));
  } catch (...) {
    error = std::current_exception();
  }
  settle(slot, state);
  lock.unlock();
  report_callback_error(cache_, error);
  lock.lock();
}

std::vector<FailedClose> ResourceTable::failed_closes() {
  const Lock lock(mutex_);
  std::vector<FailedClose> list;
  for (const Slot& slot : failed_) list.push_back({slot.key, unshared_copy(slot.failure)});
  return list;
}

std::optional<absl::Status> ResourceTable::retry_close(KeyView key) {
  Lock lock(mutex_);
  Slot* slot = find(key);
  if (slot == nullptr || slot->state != State::kKept) return std::nullopt;
  Task task;
  absl::Status status = run_close(lock, *slot, task);
  if (status.ok()) {
    destroy_kept(lock, *slot);
    settle(*slot, State::kGone);
    return status;
  }
  set_failure(*slot, std::move(status));
  settle(*slot, State::kKept);
  return unshared_copy(slot->failure);
}

bool ResourceTable::discard(KeyView key) {
  Lock lock(mutex_);
  Slot* slot = find(key);
  if (slot == nullptr || slot->state != State::kKept) return false;
  Task task;
  slot->owner = &task;
  slot->state = State::kClosing;
  destroy_kept(lock, *slot);
  settle(*slot, State::kGone);
  return true;
}

void ResourceTable::close_kept_for_good(Lock& lock, Slot& slot) noexcept {
  Task task;
  absl::Status status = run_close(lock, slot, task);
  set_failure(slot, std::move(status));
  destroy_kept(lock, slot);
  if (slot.failure.ok()) return settle(slot, State::kGone);
  settle_and_report(lock, slot, State::kGone);
}

void ResourceTable::abandon() noexcept {
  CacheHandle unclosed;  // It keeps `cache_`, and so this table, alive. Dropped unlocked.
  Lock lock(mutex_);
  abandoned_ = true;
  while (true) {
    const auto slot = std::ranges::find(failed_, State::kKept, &Slot::state);
    if (slot == failed_.end()) break;
    close_kept_for_good(lock, *slot);
  }
  unclosed = std::move(unclosed_);
}

}  // namespace magazine::internal
