// The queue of records, and the thread that compresses them and appends them to the log. That
// thread runs no user code and takes no lock of a pool's, so anyone may wait for it.

#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string_view>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "disk/allowance.h"
#include "disk/compression.h"
#include "disk/log.h"
#include "disk/record.h"
#include "disk/tally.h"

namespace magazine::internal::disk {

class Shelf;

struct QueuedRecord {
  std::shared_ptr<Shelf> shelf;
  uint64_t hash = 0;
  uint64_t ticket = 0;  // See TagIndex.
  uint64_t cost = 0;    // What it has of its shelf's Allowance.
  Encoded encoded;
};

class Writer {
 public:
  // Throws std::system_error.
  Writer(Log& log, Tally& tally, uint64_t seed, bool compresses);
  ~Writer() { stop(); }

  // The memory that a record of this size takes while it is queued.
  static uint64_t cost_of(size_t record_bytes) { return record_bytes + 256; }

  // Allowance::try_queue(), until it succeeds. The caller first writes what has gathered, since
  // handing small records to another core takes longer than writing them.
  void make_room(Allowance& allowance, uint64_t cost);

  // Takes the record over, unless it has stopped or has no memory.
  bool push(QueuedRecord& record) noexcept;

  // Waits for what is queued. It gives the first failure since the last call.
  absl::Status flush();

  bool is_idle();

  // Lends the log to `use`, between two batches.
  absl::Status pause_for(absl::FunctionRef<absl::Status()> use);

  // Writes what is queued first.
  void stop() noexcept;

 private:
  void run() noexcept;
  bool await_work();
  void write_queued() noexcept;
  void write(std::span<QueuedRecord> batch) noexcept;
  absl::Status append(std::span<const QueuedRecord> batch);
  Encoded compressed(const Encoded& encoded);

  Log& log_;
  Tally& tally_;
  const uint64_t seed_;

  // Held by whoever changes the log. A writer has it before it takes the queue, which keeps the
  // records in order.
  std::mutex log_mutex_;
  std::vector<QueuedRecord> taken_;
  std::optional<Compressor> compressor_;
  std::vector<Encoded> written_;
  std::vector<std::string_view> parts_;

  std::mutex mutex_;
  std::condition_variable work_;
  std::condition_variable progress_;
  std::vector<QueuedRecord> queue_;
  std::atomic<uint64_t> queue_cost_{0};  // make_room() reads it unlocked, as a hint.
  uint64_t pushed_ = 0;
  uint64_t finished_ = 0;
  absl::Status failure_;
  bool is_urgent_ = false;
  bool is_stopping_ = false;

  std::thread thread_;
};

}  // namespace magazine::internal::disk
