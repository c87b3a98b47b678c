#include "engine/page_upkeep.h"

#include <new>

namespace magazine::internal {

[[gnu::noinline]] void PageUpkeep::begin() noexcept {
  try {
    worker_ = &cache_.pool.worker(cache_.pool.identify_thread());
    ++worker_->page_upkeeps;
  } catch (const std::bad_alloc&) {
    // The next call sees to it.
  }
}

// A fiber may have moved to another thread, which then has less to its name.
[[gnu::noinline]] void PageUpkeep::end() noexcept {
  Worker* worker = worker_->page_upkeeps == 1 ? cache_.pool.known_worker() : nullptr;
  if (worker != nullptr) keep_up_pages(cache_, *worker);
  --worker_->page_upkeeps;
}

}  // namespace magazine::internal
