#pragma once

#include <cstdint>
#include <map>

#include "engine/node.h"

namespace magazine::internal {

// A list of nodes in order of stamp. Used only under the pool's lock.
//
// Held nodes keep their place, yet eviction passes over each only once: every node older than
// `frontier_` is either watched (Node::kWatched), or was released since and is in `returned_`.
class Queue {
 public:
  // A position that moves on when its node leaves, so it stays valid while the lock is released.
  struct Cursor {
    Node* node = nullptr;
    Cursor* next_cursor = nullptr;
  };

  Node* oldest() const { return oldest_; }
  Node* newest() const { return newest_; }
  uint64_t count() const { return count_; }
  uint64_t heft() const { return heft_; }

  // A node's rank is its stamp less its queue's handicap, and the lowest rank is evicted first.
  Rank handicap() const { return handicap_; }
  Rank rank(const Node& node) const { return node.stamp() - handicap_; }

  // The oldest node that is not known to be held.
  Node* candidate() const { return returned_.empty() ? frontier_ : returned_.begin()->second; }

  // Whether eviction has passed over `node` and will not look at it again unless told to.
  bool is_passed(const Node& node) const {
    return is_behind_frontier(node) && !returned_.contains(node.stamp());
  }

  // Moves candidate() on, past a node that is held.
  void pass_candidate();

  // Starts `cursor` at the oldest node.
  void add_cursor(Cursor& cursor);
  void remove_cursor(Cursor& cursor);

 private:
  friend class Queues;

  bool is_behind_frontier(const Node& node) const {
    return frontier_ == nullptr || node.stamp() < frontier_->stamp();
  }

  void link(Node& node) {
    node.older = newest_;
    node.newer = nullptr;
    (newest_ != nullptr ? newest_->newer : oldest_) = &node;
    newest_ = &node;
    if (frontier_ == nullptr) frontier_ = &node;
  }

  void unlink(Node& node) {
    if (frontier_ == &node) frontier_ = node.newer;
    if (cursors_ != nullptr || !returned_.empty()) [[unlikely]] {
      drop_bookmarks(node);
    }
    (node.older != nullptr ? node.older->newer : oldest_) = node.newer;
    (node.newer != nullptr ? node.newer->older : newest_) = node.older;
  }

  void drop_bookmarks(const Node& node);
  void reconsider(Node& node) noexcept;

  Node* oldest_ = nullptr;
  Node* newest_ = nullptr;
  Node* frontier_ = nullptr;
  uint64_t count_ = 0;
  uint64_t heft_ = 0;
  Rank handicap_ = 0;
  Cursor* cursors_ = nullptr;
  std::map<Rank, Node*> returned_;
};

}  // namespace magazine::internal
