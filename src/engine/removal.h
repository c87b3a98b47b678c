// How a cached node leaves its cache.

#pragma once

#include <cstdint>

#include "engine/core.h"
#include "engine/locked.h"
#include "engine/node.h"

namespace magazine::internal {

// Removes the node whether it is held or not.
void remove_node(Locked& lock, Node& node, Cause cause) noexcept MAGAZINE_LOCKED;

// The same, for a node whose slot in the index has been given to another.
void remove_replaced(Locked& lock, Node& node) noexcept MAGAZINE_LOCKED;

// Removes the node if it has exactly `references`, or a limit is evicting it and its cache
// evicts_held. See EvictionPolicy::forget() for `rivals`.
bool try_remove_node(Locked& lock, Node& node, Cause cause, uint32_t references = 0,
                     uint64_t rivals = 0) noexcept MAGAZINE_LOCKED;

// Arranges for the node's last release to take the lock. Returns false if it is not held.
bool try_watch(PoolCore& pool, Node& node) noexcept MAGAZINE_LOCKED;

// For a node that is its queue's candidate and could not be evicted: moves eviction past it, unless
// it has been released since.
void pass_over(PoolCore& pool, Node& node) noexcept MAGAZINE_LOCKED;

// Keeps what an insert pushes out of its cache alive after the lock is released. It takes over the
// insert's disposals, and runs them in the order of eviction when it is destroyed.
class Displaced {
 public:
  Displaced() = default;
  Displaced(const Displaced&) = delete;
  Displaced& operator=(const Displaced&) = delete;
  ~Displaced();

  // The node is cached, and about to be removed. Only the first victim is kept.
  void keep_replaced(Node& node) noexcept MAGAZINE_LOCKED;
  void keep_victim(Locked& lock, Node& node) noexcept MAGAZINE_LOCKED;

  // Call it once the insert has removed all that it will.
  void finish(Locked& lock) noexcept { after_victim_ = lock.take_disposals(); }

  Node* replaced() const { return replaced_; }
  Node* first_victim() const { return first_victim_; }

 private:
  Node* replaced_ = nullptr;
  NodeList before_victim_;
  Node* first_victim_ = nullptr;
  NodeList after_victim_;
};

}  // namespace magazine::internal
