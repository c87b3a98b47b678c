#include "disk/writer.h"

#include <algorithm>
#include <chrono>
#include <new>
#include <utility>

#include "disk/shelf.h"
#include "disk/thread.h"

namespace magazine::internal::disk {
namespace {

// To wake the thread costs more than an eviction, so records gather first. Loads find them here.
constexpr std::chrono::milliseconds kLongestGathering{10};
constexpr uint64_t kMostGatheredBytes = 512 << 10;

// An idle queue keeps room for no more than this.
constexpr size_t kMostKeptRecords = 64;

}  // namespace

Writer::Writer(Log& log, Tally& tally, uint64_t seed, bool compresses)
    : log_(log), tally_(tally), seed_(seed) {
  if (compresses) compressor_.emplace();
  thread_ = start_thread("magazine-write", [this] { run(); });
}

void Writer::make_room(Allowance& allowance, uint64_t cost) {
  if (queue_cost_ + cost >= kMostGatheredBytes) write_queued();
  while (!allowance.try_queue(cost)) {
    write_queued();
    if (allowance.try_queue(cost)) return;
    // The room is with a thread that has yet to push its record, or to find that it has none.
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

bool Writer::push(QueuedRecord& record) noexcept {
  const uint64_t enough = std::min(kMostGatheredBytes, record.shelf->allowance().queue_room() / 4);
  std::unique_lock lock(mutex_);
  if (is_stopping_) return false;
  try {
    queue_cost_ += queue_.emplace_back(std::move(record)).cost;
  } catch (const std::bad_alloc&) {
    return false;
  }
  ++pushed_;
  const bool has_enough = queue_cost_ >= enough && !std::exchange(is_urgent_, true);
  if (!has_enough && queue_.size() != 1) return true;
  lock.unlock();
  work_.notify_one();
  return true;
}

absl::Status Writer::flush() {
  std::unique_lock lock(mutex_);
  if (!queue_.empty()) {
    is_urgent_ = true;
    work_.notify_one();
  }
  progress_.wait(lock, [this, pushed = pushed_] { return finished_ >= pushed; });
  return std::exchange(failure_, absl::OkStatus());
}

bool Writer::is_idle() {
  const std::lock_guard lock(mutex_);
  return finished_ == pushed_;
}

absl::Status Writer::pause_for(absl::FunctionRef<absl::Status()> use) {
  const std::lock_guard lock(log_mutex_);
  return use();
}

void Writer::stop() noexcept {
  {
    const std::lock_guard lock(mutex_);
    is_stopping_ = true;
  }
  work_.notify_one();
  if (thread_.joinable()) thread_.join();
}

bool Writer::await_work() {
  std::unique_lock lock(mutex_);
  const auto has_work = [this] { return !queue_.empty() || is_stopping_; };
  if (!work_.wait_for(lock, kLongestGathering, has_work)) {
    if (queue_.capacity() > kMostKeptRecords) std::vector<QueuedRecord>().swap(queue_);
    if (const std::unique_lock turn(log_mutex_, std::try_to_lock);
        turn && taken_.capacity() > kMostKeptRecords) {
      std::vector<QueuedRecord>().swap(taken_);
    }
    work_.wait(lock, has_work);
  }
  work_.wait_for(lock, kLongestGathering, [this] { return is_urgent_ || is_stopping_; });
  return !queue_.empty() || !is_stopping_;
}

void Writer::run() noexcept {
  while (await_work()) write_queued();
}

void Writer::write_queued() noexcept {
  const std::lock_guard turn(log_mutex_);
  {
    const std::lock_guard lock(mutex_);
    taken_.swap(queue_);
    queue_cost_ = 0;
    is_urgent_ = false;
  }
  for (std::span<QueuedRecord> rest = taken_; !rest.empty();) {
    size_t count = 1;
    for (uint64_t cost = rest.front().cost; count < rest.size(); ++count) {
      cost += rest[count].cost;
      if (cost > log_.batch_bytes()) break;
    }
    write(rest.first(count));
    rest = rest.subspan(count);
  }
  taken_.clear();
}

void Writer::write(std::span<QueuedRecord> batch) noexcept {
  uint64_t position = log_.end();
  absl::Status status;
  try {
    status = append(batch);
  } catch (const std::bad_alloc&) {
    status = {absl::StatusCode::kResourceExhausted, ""};
  }
  for (size_t i = 0; i < batch.size(); ++i) {
    Shelf& shelf = *batch[i].shelf;
    if (!status.ok()) {
      shelf.note_lost(batch[i]);
      continue;
    }
    shelf.note_written(batch[i], position, parts_[i].size());
    shelf.allowance().fit_indexes(log_);
    position += parts_[i].size();
  }
  written_.clear();
  for (QueuedRecord& record : batch) {
    record.encoded = {};
    std::exchange(record.shelf, nullptr)->allowance().unqueue(record.cost);
  }
  (status.ok() ? tally_.writes : tally_.dropped) += batch.size();
  if (!status.ok()) tally_.note_error(status);

  const std::lock_guard lock(mutex_);
  failure_.Update(status);
  finished_ += batch.size();
  progress_.notify_all();
}

absl::Status Writer::append(std::span<const QueuedRecord> batch) {
  parts_.clear();
  uint64_t position = log_.end();
  for (const QueuedRecord& record : batch) {
    const Encoded& encoded =
        compressor_ ? written_.emplace_back(compressed(record.encoded)) : record.encoded;
    encoded.seal(position);
    parts_.push_back(encoded.view());
    position += encoded.size;
  }
  return log_.append(parts_);
}

Encoded Writer::compressed(const Encoded& encoded) {
  Record record = parse_own(encoded);
  const std::optional<std::string_view> frame = compressor_->compress(record.value);
  if (!frame) return encoded;
  record.value = *frame;
  record.is_compressed = true;
  return Encoder(record, seed_).encode(record);
}

}  // namespace magazine::internal::disk
