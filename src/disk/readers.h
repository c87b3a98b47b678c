// The threads that read for load_async(), which must not wait.

#pragma once

#include <condition_variable>
#include <list>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "ports/tier.h"

namespace magazine::internal::disk {

class Readers {
 public:
  // Throws std::system_error.
  Readers();
  ~Readers() { stop(); }

  // Takes the job over, unless it has stopped or has no memory.
  bool try_run(std::unique_ptr<TierJob>& job) noexcept;

  // Finishes the jobs that it has. One of them may call this, and may destroy this object.
  void stop() noexcept;

  bool has_this_thread() const noexcept { return served_queue_ == queue_.get(); }

 private:
  struct Queue {
    void work_off() noexcept;

    std::mutex mutex;
    std::condition_variable work;
    std::list<std::unique_ptr<TierJob>> jobs;
    bool is_stopping = false;
  };

  static inline thread_local const Queue* served_queue_ = nullptr;

  const std::shared_ptr<Queue> queue_ = std::make_shared<Queue>();
  std::vector<std::thread> threads_;
};

}  // namespace magazine::internal::disk
