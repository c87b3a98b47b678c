// How a cached node leaves its cache.

#pragma once

#include <cstdint>
#include <optional>

#include "dispose/disposal.h"
#include "engine/core.h"
#include "store/index.h"
#include "store/node.h"

namespace magazine::internal {

// What came of an attempt to remove a node. The last three are its new state: see node.h.
enum class Fate : uint8_t {
  kStayed,   // It did not have the references asked for.
  kTooLate,  // Someone else had removed it.
  kDetached,
  kDoomed,
  kDead,
};

inline bool has_left(Fate fate) { return fate >= Fate::kDetached; }

inline constexpr std::optional<uint32_t> kHeldOrNot = std::nullopt;

// The first step: marks the node removed if it has exactly `references`. The caller then takes it
// out of the index, unless it has been replaced there.
Fate mark_removed(CacheCore& cache, const KeyLock& key, Node& node, Cause cause,
                  std::optional<uint32_t> references) noexcept MAGAZINE_LOCKED;

// The last step, after the KeyLock: takes a node that has left out of the totals and queues.
void account_for_removal(WriteLock& lock, CacheCore& cache, Node& node, Cause cause,
                         Fate fate) noexcept MAGAZINE_LOCKED;

// All the steps. The lock's stripe must have served the node's cache. The first is for the victim
// loop to inline.
Fate remove_from(WriteLock& lock, CacheCore& cache, Node& node, Cause cause,
                 std::optional<uint32_t> references) noexcept MAGAZINE_LOCKED;
Fate remove_node(WriteLock& lock, Node& node, Cause cause,
                 std::optional<uint32_t> references = kHeldOrNot) noexcept MAGAZINE_LOCKED;

// Removes the key's node if it has expired.
void remove_if_expired(WriteLock& lock, CacheCore& cache, KeyView key,
                       uint64_t hash) MAGAZINE_LOCKED;

// Whether a detached node counts against limits until its last release.
inline bool takes_room(const CacheCore& cache, const Node& node) {
  return node.state().is_charge() || (cache.charges_detached && node.get(Node::kExempt) == 0);
}

// Whether its last release has to call give_room_back(). One that takes no room may still have kept
// a charge waiting.
inline bool is_awaited(const CacheCore& cache, const Node& node) {
  return node.state().is_charge() || cache.charges_detached;
}

// For such a node, once that has come. A Charge needs all the stripes.
void give_room_back(Locked& lock, Node& node) noexcept MAGAZINE_LOCKED;

// Gives up a reference to a removed node. By then it is counted, whatever its record was.
void release_detached(WriteLock& lock, Node& node, Hold* hold) noexcept MAGAZINE_LOCKED;

// Arranges for the node's last release to take the lock. Returns false if it is not held, or
// removed.
bool try_watch(Node& node) noexcept MAGAZINE_LOCKED;

// For a queued node that could not be evicted: moves eviction past it, unless it has been released.
void pass_over(Locked& lock, Node& node) noexcept MAGAZINE_LOCKED;

// Takes a counted reference to a cached node if it has no other.
bool try_pin_unheld(Node& node) noexcept MAGAZINE_LOCKED;

// Keeps what an insert pushes out of its cache alive after the lock is released. It takes over the
// insert's disposals, and runs them in the order of eviction when it is destroyed.
class Displaced {
 public:
  Displaced() = default;
  Displaced(const Displaced&) = delete;
  Displaced& operator=(const Displaced&) = delete;
  ~Displaced();

  // For a node that is about to be removed, under its KeyLock.
  void keep_replaced(Node& node) noexcept;

  // Evicts the node, held or not, and keeps it if it is the first.
  Fate evict(WriteLock& lock, Node& node) noexcept MAGAZINE_LOCKED;

  // Call it once the insert has removed all that it will.
  void finish(WriteLock& lock) noexcept { after_victim_ = lock.take_disposals(); }

  Node* replaced() const { return replaced_; }
  Node* first_victim() const { return first_victim_; }

 private:
  Node* replaced_ = nullptr;
  NodeList before_victim_;
  Node* first_victim_ = nullptr;
  NodeList after_victim_;
};

}  // namespace magazine::internal
