#include "disk/readers.h"

#include <new>
#include <utility>

#include "disk/thread.h"

namespace magazine::internal::disk {
namespace {

// Enough to keep a device busy, and that one slow `done` does not hold up the rest.
constexpr size_t kReaders = 4;

}  // namespace

Readers::Readers() {
  threads_.reserve(kReaders);
  try {
    while (threads_.size() < kReaders) {
      threads_.push_back(start_thread("magazine-read", [queue = queue_] { queue->work_off(); }));
    }
  } catch (...) {
    stop();
    throw;
  }
}

bool Readers::try_run(std::unique_ptr<TierJob>& job) noexcept {
  try {
    const std::lock_guard lock(queue_->mutex);
    if (queue_->is_stopping) return false;
    queue_->jobs.push_back(std::move(job));
    queue_->work.notify_one();
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

void Readers::Queue::work_off() noexcept {
  served_queue_ = this;
  while (true) {
    std::unique_lock lock(mutex);
    work.wait(lock, [this] { return !jobs.empty() || is_stopping; });
    if (jobs.empty()) return;
    const std::unique_ptr<TierJob> job = std::move(jobs.front());
    jobs.pop_front();
    lock.unlock();
    job->run();
  }
}

void Readers::stop() noexcept {
  {
    const std::lock_guard lock(queue_->mutex);
    queue_->is_stopping = true;
  }
  queue_->work.notify_all();
  for (std::thread& thread : std::exchange(threads_, {})) {
    thread.get_id() == std::this_thread::get_id() ? thread.detach() : thread.join();
  }
}

}  // namespace magazine::internal::disk
