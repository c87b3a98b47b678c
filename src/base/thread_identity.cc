#include "base/thread_identity.h"

#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <mutex>
#include <optional>
#include <vector>

#include "base/test_hooks.h"
#include "magazine/internal/replaceable.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {

constinit thread_local ThreadIdentity known_identity;

namespace {

constinit std::atomic<uint32_t> indices_in_use{0};

class Registry {
 public:
  // Never destroyed, since threads may outlive static destruction.
  static Registry& instance() {
    static auto* const registry = new Registry;
    tsan_acquire(registry);  // Stands for the static's guard; pairs with the constructor.
    return *registry;
  }

  uint32_t take_index() {
    const std::lock_guard lock(mutex_);
    if (vacant_.empty()) {
      // Room for every index, so that giving one back never allocates.
      if (vacant_.capacity() <= issued_) vacant_.reserve((2 * size_t{issued_}) + 8);
      vacant_.push_back(issued_++);
    }
    const uint32_t index = vacant_.back();
    vacant_.pop_back();
    ++indices_in_use;
    if (exit_key_) pthread_setspecific(*exit_key_, this);
    return index;
  }

 private:
  // A key's destructor runs after those of thread_local objects, which may still use a pool.
  Registry() {
    pthread_key_t key{};
    if (pthread_key_create(&key, on_thread_exit) == 0) exit_key_ = key;
    // If the library is unloaded, exiting threads must not call into it.
    static const struct Unloader {
      ~Unloader() { registry->forget_key(); }
      Registry* registry;
    } unloader{this};
    tsan_release(this);
  }

  static void on_thread_exit(void* self) {
    yield_point("thread.exit");
    auto& registry = *static_cast<Registry*>(self);
    const std::lock_guard lock(registry.mutex_);
    registry.vacant_.push_back(known_identity.index);
    --indices_in_use;
    known_identity = {};
  }

  void forget_key() {
    const std::lock_guard lock(mutex_);
    if (exit_key_) pthread_key_delete(*exit_key_);
    exit_key_.reset();
  }

  std::mutex mutex_;  // Also orders an index's last use by one thread before the next one's first.
  std::optional<pthread_key_t> exit_key_;
  std::vector<uint32_t> vacant_;
  uint32_t issued_ = 0;
};

void learn_id() { known_identity.system_id = static_cast<uint32_t>(gettid()); }

[[gnu::noinline]] ThreadIdentity enrol() {
  return known_identity = {Registry::instance().take_index(), system_thread_id()};
}

}  // namespace

[[gnu::noinline]] ThreadIdentity current_thread() {
  return known_identity.index != ThreadIdentity::kNoIndex ? known_identity : enrol();
}

[[gnu::noinline]] ThreadIdentity current_thread_if_known() noexcept { return known_identity; }

uint32_t running_threads() noexcept { return indices_in_use; }

[[gnu::noinline]] uint32_t thread_number() noexcept { return known_identity.index; }

[[gnu::noinline]] uint32_t system_thread_id() noexcept {
  if (known_identity.system_id == 0) {
    // The thread that forks has another id in the child.
    [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, learn_id);
    learn_id();
  }
  return known_identity.system_id;
}

}  // namespace magazine::internal
