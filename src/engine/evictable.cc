#include "magazine/evictable.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "engine/core.h"
#include "engine/expiry.h"
#include "engine/hits.h"
#include "engine/lifetime.h"
#include "engine/locked.h"
#include "engine/references.h"
#include "engine/removal.h"

namespace magazine {
namespace internal {

// Merges the queues of a subtree by rank, through a cursor in each.
class Walk {
 public:
  Walk(CacheCore& scope, Held held, std::source_location site)
      : scope_(scope), keep_(scope), held_(held), site_(site) {
    reap(scope);
    const Locked lock(scope.pool);
    replay_all_hits(scope.pool);
    last_stamp_ = scope.pool.last_stamp;
    // All allocation comes first: undoing a KeepAlive could need the lock.
    size_t count = 0;
    for_each_queue([&count](CacheCore& /*cache*/, Queue& /*queue*/) { ++count; });
    sources_ = std::vector<Source>(count);
    heap_.reserve(count);
    for_each_queue([this](CacheCore& cache, Queue& queue) {
      Source& source = sources_[heap_.size()];
      source.keep.emplace(cache);
      source.queue = &queue;
      queue.add_cursor(source.cursor);
      source.handicap = queue.handicap();
      source.rank = queue.rank(*source.cursor.node);
      heap_.push_back(&source);
    });
    std::ranges::make_heap(heap_, is_later);
  }

  Walk(const Walk&) = delete;
  Walk& operator=(const Walk&) = delete;

  ~Walk() {
    const Locked lock(scope_.pool);
    for (Source& source : sources_) source.queue->remove_cursor(source.cursor);
  }

  // Empty at the end.
  Ref next() {
    const Caller caller(scope_, site_);
    Locked lock(scope_.pool);
    replay_all_hits(scope_.pool);
    while (Node* node = pop()) {
      if (is_expired(lock, *node)) {
        remove_node(lock, *node, Cause::kExpired);
      } else if (try_pin_unheld(scope_.pool, *node)) {
        return caller.record(*node, node->cache().type);
      } else if (held_ == Held::kStop) {
        break;
      }
    }
    return {};
  }

 private:
  struct Source {
    std::optional<KeepAlive> keep;
    Queue* queue = nullptr;
    Queue::Cursor cursor;
    Rank handicap = 0;  // As it was at the start, so that ranks only rise.
    Rank rank = 0;      // No higher than that of the cursor's node.
  };

  static bool is_later(const Source* a, const Source* b) { return a->rank > b->rank; }

  template <class F>
  void for_each_queue(F visit) MAGAZINE_LOCKED {
    for (CacheCore* cache = &scope_; cache != nullptr; cache = next_within(scope_, *cache)) {
      for (Queue& queue : cache->queues.in_use()) {
        if (queue.count() != 0) visit(*cache, queue);
      }
    }
  }

  Node* pop() MAGAZINE_LOCKED {
    while (!heap_.empty()) {
      std::ranges::pop_heap(heap_, is_later);
      Source& source = *heap_.back();
      Node* node = source.cursor.node;
      if (node == nullptr || node->stamp() > last_stamp_) {
        heap_.pop_back();
        continue;
      }
      const Rank rank = node->stamp() - source.handicap;
      const bool is_first = std::exchange(source.rank, rank) == rank;
      std::ranges::push_heap(heap_, is_later);
      if (!is_first) continue;
      source.cursor.node = node->newer;
      return node;
    }
    return nullptr;
  }

  CacheCore& scope_;
  const KeepAlive keep_;
  const Held held_;
  const std::source_location site_;
  Rank last_stamp_ = 0;
  std::vector<Source> sources_;
  std::vector<Source*> heap_;
};

}  // namespace internal

Evictable::Evictable(internal::CacheCore& scope, Held held, std::source_location site)
    : walk_(std::make_unique<internal::Walk>(scope, held, site)) {}

Evictable::Evictable(Evictable&& other) noexcept = default;
Evictable& Evictable::operator=(Evictable&& other) noexcept = default;
Evictable::~Evictable() = default;

Evictable::Iterator Evictable::begin() {
  if (!std::exchange(started_, true)) advance();
  return Iterator(*this);
}

void Evictable::advance() {
  current_.release();
  if (walk_ == nullptr) return;
  current_ = AnyEntry(walk_->next());
  if (!current_) walk_.reset();
}

}  // namespace magazine
