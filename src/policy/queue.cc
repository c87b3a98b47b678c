#include "policy/queue.h"

#include <new>

namespace magazine::internal {
namespace {

// Passing over this many held nodes again is cheaper than a node of the map.
constexpr int kShortRewind = 8;

}  // namespace

void Queue::pass_candidate() {
  if (returned_.empty()) {
    frontier_ = frontier_->newer;
  } else {
    returned_.erase(returned_.begin());
  }
}

void Queue::reconsider(Node& node) noexcept {
  if (!is_behind_frontier(node)) return;
  const Node* ahead = node.newer;
  for (int i = 0; i < kShortRewind && ahead != frontier_; ++i) ahead = ahead->newer;
  if (ahead != frontier_) {
    try {
      returned_.emplace(node.stamp(), &node);
      return;
    } catch (
        const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): a long rewind is only slower.
    }
  }
  returned_.erase(returned_.lower_bound(node.stamp()), returned_.end());
  frontier_ = &node;
}

void Queue::drop_bookmarks(const Node& node) {
  returned_.erase(node.stamp());
  for (Cursor* cursor = cursors_; cursor != nullptr; cursor = cursor->next_cursor) {
    if (cursor->node == &node) cursor->node = node.newer;
  }
}

void Queue::add_cursor(Cursor& cursor) {
  cursor = {oldest_, cursors_};
  cursors_ = &cursor;
}

void Queue::remove_cursor(Cursor& cursor) {
  Cursor** link = &cursors_;
  while (*link != &cursor) link = &(*link)->next_cursor;
  *link = cursor.next_cursor;
}

}  // namespace magazine::internal
