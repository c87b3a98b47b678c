// The monitor's thread, and its hold on the pool.

#include "magazine/memory_monitor.h"

#include <pthread.h>
#include <unistd.h>

#include <chrono>
#include <condition_variable>
#include <csignal>
#include <mutex>
#include <stdexcept>
#include <thread>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "base/allocator.h"
#include "base/stripe_mutex.h"
#include "monitor/regulator.h"
#include "ports/extension.h"
#include "text/short_format.h"

namespace magazine {
namespace {

using internal::CacheCore;
using internal::Interval;

constexpr std::chrono::milliseconds kReapingInterval{90};

constexpr std::chrono::milliseconds kWaitAfterFailure{10};

CacheCore& checked_root(Scope& pool, const MemoryMonitorOptions& options) {
  CacheCore& cache = internal::Access::core(pool);
  if (&internal::root_of(cache) != &cache) {
    throw std::invalid_argument("magazine: a MemoryMonitor needs the whole pool, not a sub-cache");
  }
  if (!(options.fill > 0 && options.fill <= 1)) {
    throw std::invalid_argument("magazine: fill must be more than 0 and at most 1, not " +
                                internal::short_format("%.15g", options.fill));
  }
  if (options.max_resident == 0) {
    throw std::invalid_argument("magazine: max_resident must not be 0; kNoLimit means no limit");
  }
  if (options.root.empty()) {
    throw std::invalid_argument("magazine: root must not be empty; the default is \"/\"");
  }
  return cache;
}

// A thread starts with its creator's mask, so no signal can slip in first. Those that a fault in a
// callback would raise stay open for the program's crash handler.
template <class F>
std::thread start_without_signals(F body) {
  sigset_t blocked;
  sigset_t before;
  sigfillset(&blocked);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS})
    sigdelset(&blocked, fault);
  pthread_sigmask(SIG_SETMASK, &blocked, &before);
  const absl::Cleanup restore = [&before] { pthread_sigmask(SIG_SETMASK, &before, nullptr); };
  return std::thread(std::move(body));
}

}  // namespace

// The thread shares it, because a callback on that thread may destroy the monitor.
class MemoryMonitor::Watch : public std::enable_shared_from_this<Watch> {
 public:
  Watch(CacheCore& root, const MemoryMonitorOptions& options)
      : root_(root), regulator_(std::make_shared<internal::Regulator>(root, options)) {}

  void start() {
    if (!internal::replace_memory_status(root_, nullptr, status_)) {
      throw std::invalid_argument("magazine: the pool has a MemoryMonitor already");
    }
    absl::Cleanup undo = [this] { let_go(); };
    const Interval wait = look();
    if (internal::is_byte_pool(root_)) internal::intake_of(root_).set_overseer(regulator_);
    const std::lock_guard lock(mutex_);  // The thread must not read `thread_` before it is set.
    thread_ = start_without_signals([self = shared_from_this(), wait] { self->run(wait); });
    std::move(undo).Cancel();
  }

  void stop() noexcept {
    // A forked child has no such thread, and may have its locks for ever.
    if (getpid() != process_) return;
    int cancel_state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    {
      const std::lock_guard lock(mutex_);
      is_stopped_ = true;
    }
    wake_.notify_one();
    if (thread_.get_id() == std::this_thread::get_id()) {
      thread_.detach();
    } else {
      regulator_->stop();
      thread_.join();
    }
    let_go();
    pthread_setcancelstate(cancel_state, nullptr);
  }

  MemoryStatus status() const {
    std::unique_lock lock(mutex_);
    MemoryStatus status = *status_;
    lock.unlock();
    status.working_limit = internal::pool_heft(root_).working_limit();
    status.malloc_waste = internal::malloc_waste(internal::own_pages_of(root_));
    return status;
  }

 private:
  void run(Interval wait) noexcept {
    pthread_setname_np(pthread_self(), "magazine-memory");
    internal::StripeMutex::make_thread_urgent();
    while (sleep(wait)) {
      try {
        reap();
        if (sleep({})) wait = look();
      } catch (...) {
        // Memory ran out, which is no time to give up. The ceiling stands until the next look.
        wait = kWaitAfterFailure;
      }
    }
  }

  // Returns whether to go on.
  bool sleep(Interval time) {
    std::unique_lock lock(mutex_);
    if (time == Interval{}) return !is_stopped_;
    return !wake_.wait_for(lock, time, [this] { return is_stopped_; });
  }

  void reap() {
    const internal::Instant now = std::chrono::steady_clock::now();
    if (now >= reap_at_) {
      reap_at_ = now + kReapingInterval;
      internal::reap_if_due(root_);
    }
  }

  Interval look() {
    internal::Regulator::Outcome outcome = regulator_->look();
    if (!sleep({})) return {};  // A callback may have destroyed the monitor.
    auto status = std::make_shared<const MemoryStatus>(std::move(outcome.status));
    internal::replace_memory_status(root_, status_.get(), status);
    const std::lock_guard lock(mutex_);
    status_.swap(status);
    return outcome.wait;
  }

  void let_go() noexcept {
    internal::intake_of(root_).set_overseer(nullptr);
    regulator_->stop();
    internal::replace_memory_status(root_, status_.get(), nullptr);
  }

  CacheCore& root_;
  const std::shared_ptr<internal::Regulator> regulator_;  // It keeps the pool alive.
  const pid_t process_ = getpid();

  internal::Instant reap_at_;  // For the thread.

  mutable std::mutex mutex_;
  std::condition_variable wake_;
  bool is_stopped_ = false;
  std::shared_ptr<const MemoryStatus> status_ = std::make_shared<const MemoryStatus>();
  std::thread thread_;
};

MemoryMonitor::MemoryMonitor(Scope& pool, const MemoryMonitorOptions& options)
    : watch_(std::make_shared<Watch>(checked_root(pool, options), options)) {
  watch_->start();
}

MemoryMonitor::~MemoryMonitor() { watch_->stop(); }

MemoryStatus MemoryMonitor::status() const { return watch_->status(); }

}  // namespace magazine
