#include "disk/open_disk.h"

#include <unistd.h>

#include <algorithm>
#include <new>
#include <utility>

#include "absl/strings/str_cat.h"
#include "disk/closing.h"
#include "text/printable.h"

namespace magazine::internal::disk {
namespace {

absl::Status closed_error() {
  return absl::FailedPreconditionError("magazine: the Disk is closed");
}

}  // namespace

OpenDisk::OpenDisk(Store::Opened opened)
    : store_(std::move(opened.store)),
      news_(std::move(opened.news)),
      last_closed_at_(opened.closed_at),
      process_(::getpid()),
      unattached_(std::move(opened.shelves)) {}

bool OpenDisk::is_in_its_process() const { return ::getpid() == process_; }

std::shared_ptr<PoolCharge> OpenDisk::charge_for(CacheCore& root) const {
  for (const auto& [path, other] : attachments_) {
    if (!other->is_detached() && &other->charge()->root() == &root) return other->charge();
  }
  return std::make_shared<PoolCharge>(root);
}

// Attachments have the user's functions, so those that go are passed out to be destroyed unlocked.
absl::StatusOr<std::shared_ptr<Attachment>> OpenDisk::add(
    CacheCore& cache, Attachment::Parts& parts, std::vector<uint64_t>& order,
    std::vector<std::shared_ptr<Attachment>>& unused) {
  if (is_closed_) return closed_error();
  if (absl::Status status = check_attachable(cache); !status.ok()) return status;
  const std::string path = parts.path;
  if (attachments_.size() >= sweep_at_ || attachments_.contains(path)) {
    std::erase_if(attachments_, [&](const auto& each) {
      return each.second->is_detached() && unused.emplace_back(each.second) != nullptr;
    });
    sweep_at_ = 2 * attachments_.size();
  }
  if (attachments_.contains(path)) {
    return absl::FailedPreconditionError(absl::StrCat("magazine: another cache with the path of ",
                                                      printable_path(path),
                                                      " is attached to this Disk"));
  }

  const auto found = unattached_.find(path);
  const bool is_saved = found != unattached_.end() && found->second.version == parts.version;
  ShelfContents* saved = is_saved ? &found->second.contents : nullptr;
  parts.charge = charge_for(root_of(cache));
  parts.shelf = std::make_shared<Shelf>(store_, parts.charge->allowance(), saved);
  ShelfClock::Start start{.pool_now = time_in(cache), .pause = 0};
  if (__builtin_sub_overflow(wall_clock_now(), last_closed_at_, &start.pause)) {
    start.pause = INT64_MAX;
  }
  auto attachment = std::make_shared<Attachment>(cache, std::move(parts),
                                                 is_saved ? &saved->clock : nullptr, start);
  unused.push_back(attachment);
  Attachments added{{path, attachment}};

  // Nothing fails after this.
  absl::Status status = attach_tier(cache, attachment, [&](Missed missed) {
    if (missed.clear) attachment->shelf().clear();
    if (missed.invalidate) attachment->shelf().invalidate_all_tags();
    attachment->charge()->count_cache(+1);
  });
  if (!status.ok()) return status;
  attachments_.merge(added);
  if (is_saved) order = std::move(saved->order);
  if (found != unattached_.end()) unattached_.erase(found);
  return attachment;
}

absl::Status OpenDisk::attach(CacheCore& cache, std::string version, bool preload,
                              std::unique_ptr<Codec> codec) {
  const KeepAlive keep(cache);
  Attachment::Parts parts{
      weak_from_this(),    readers_, {}, {}, std::move(codec), std::move(version),
      saved_path_of(cache)};
  std::vector<uint64_t> order;
  std::vector<std::shared_ptr<Attachment>> unused;
  std::unique_lock lock(mutex_);
  const absl::StatusOr<std::shared_ptr<Attachment>> added = add(cache, parts, order, unused);
  lock.unlock();
  if (!added.ok()) return added.status();

  Attachment& attachment = **added;
  attachment.fit_pool(kNoLimit);
  try {
    if (preload) run_as_disposal([&] { attachment.preload(order); });
  } catch (const std::bad_alloc&) {
    store_->tally.note_no_memory();  // The rest is still there for loads.
  }
  return absl::OkStatus();
}

std::vector<std::shared_ptr<Attachment>> OpenDisk::attachments() const {
  std::vector<std::shared_ptr<Attachment>> all;
  const std::lock_guard lock(mutex_);
  all.reserve(attachments_.size());
  for (const auto& [path, attachment] : attachments_) all.push_back(attachment);
  return all;
}

absl::Status OpenDisk::flush() {
  if (const std::lock_guard lock(mutex_); is_closed_) return closed_error();
  // To charge for the indexes may evict, and so queue more. That is soon over, since an entry frees
  // more than its slot takes.
  constexpr int kMostRounds = 8;
  const std::vector<std::shared_ptr<Attachment>> all = attachments();
  absl::Status status = store_->writer.flush();
  for (int round = 0; round < kMostRounds; ++round) {
    for (const std::shared_ptr<Attachment>& attachment : all) {
      std::optional<KeepAlive> keep;
      attachment->keep_cache(keep);
      if (keep) attachment->charge()->settle();
    }
    if (store_->writer.is_idle()) break;
    status.Update(store_->writer.flush());
  }
  return status;
}

absl::Status OpenDisk::close() noexcept {
  const std::shared_ptr<OpenDisk> self = shared_from_this();  // A callback may destroy the Disk.
  absl::Status status;
  run_as_disposal([&] {
    std::unique_lock lock(mutex_);
    if (std::exchange(is_closed_, true)) {
      // The first call would be waiting for either of these.
      if (closer_ == std::this_thread::get_id() || readers_->has_this_thread()) return;
      return has_saved_.wait(lock, [this] { return closer_ == std::thread::id(); });
    }
    closer_ = std::this_thread::get_id();
    const Attachments all = std::exchange(attachments_, {});
    FoundShelves dropped = std::exchange(unattached_, {});
    lock.unlock();

    dropped.clear();
    readers_->stop();
    uint64_t count = 0;
    status = save_and_close(*store_, all, count);
    const std::lock_guard relock(mutex_);
    count_at_close_ = count;
    closer_ = {};
    has_saved_.notify_all();
  });
  return status;
}

// All that start with the path are neighbours.
void OpenDisk::drop_unattached_below(std::string_view path) noexcept {
  const std::lock_guard lock(mutex_);
  auto each = unattached_.lower_bound(path);
  while (each != unattached_.end() && each->first.starts_with(path)) {
    const bool is_below = path.empty() || each->first[path.size()] == '/';
    each = is_below ? unattached_.erase(each) : std::next(each);
  }
}

uint64_t OpenDisk::count_unattached() {
  const uint64_t head = store_->log.head();
  const bool has_moved = std::exchange(unattached_swept_to_, head) != head;
  uint64_t count = 0;
  for (auto& [path, shelf] : unattached_) {
    std::vector<KeySlot>& keys = shelf.contents.keys;
    if (has_moved)
      std::erase_if(keys, [head](const KeySlot& slot) { return slot.position < head; });
    count += keys.size();
  }
  return count;
}

TierFigures OpenDisk::figures() {
  uint64_t count = 0;
  for (const auto& attachment : attachments()) count += attachment->shelf().tidy().keys;
  {
    const std::lock_guard lock(mutex_);
    count += count_unattached() + count_at_close_;
  }
  const Tally& tally = store_->tally;
  return {count,        store_->bytes(), store_->log.max_bytes(), tally.hits,
          tally.misses, tally.writes,    tally.dropped,           tally.errors};
}

DiskStats OpenDisk::stats() {
  const TierFigures now = figures();
  return {now.count,  now.bytes,   now.hits,   now.misses,
          now.writes, now.dropped, now.errors, store_->tally.last_error(),
          news_};
}

}  // namespace magazine::internal::disk
