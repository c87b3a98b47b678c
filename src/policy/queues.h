#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>
#include <utility>

#include "engine/node.h"
#include "policy/queue.h"

namespace magazine::internal {

// The queues among which a policy spreads one cache's nodes. They alone fix the order of
// eviction, so the engine can read it without asking the policy. Used only under the pool's lock.
class Queues {
 public:
  static constexpr uint32_t kMaxQueues = 1U << Node::kQueue.bits;

  // The largest handicap: a queue that has it goes before any that has an ordinary one.
  static constexpr Rank kGoesFirst = Rank{1} << 62;

  // `last_stamp` is the pool's, so that the ranks of different caches compare.
  explicit Queues(Rank& last_stamp) : last_stamp_(last_stamp) {}

  Rank last_stamp() const { return last_stamp_; }

  const Queue& operator[](uint32_t queue) const { return queues_[queue]; }
  Queue& of(const Node& node) { return queues_[node.get(Node::kQueue)]; }

  // Those that ever had a node.
  std::span<Queue> in_use() { return {queues_.data(), in_use_}; }

  uint64_t count() const {
    uint64_t total = 0;
    for (uint32_t queue = 0; queue < in_use_; ++queue) total += queues_[queue].count();
    return total;
  }

  // For policies. Each of the first three makes the node the newest of its queue.

  void append(uint32_t queue, Node& node) {
    in_use_ = std::max(in_use_, queue + 1);
    node.set(Node::kQueue, queue);
    ++queues_[queue].count_;
    queues_[queue].heft_ += node.heft();
    link(queues_[queue], node);
  }

  void move(uint32_t queue, Node& node) {
    remove(node);
    append(queue, node);
  }

  void renew(Node& node) {
    if (node.stamp() == last_stamp_) return;
    Queue& queue = of(node);
    queue.unlink(node);
    link(queue, node);
  }

  void set_handicap(uint32_t queue, Rank handicap) {
    if (handicap > queues_[queue].handicap_) rank_fell_ = true;
    queues_[queue].handicap_ = handicap;
  }

  // For the engine.

  void remove(Node& node) {
    Queue& queue = of(node);
    queue.unlink(node);
    --queue.count_;
    queue.heft_ -= node.heft();
  }

  void set_heft(Node& node, uint64_t heft) {
    of(node).heft_ += heft - node.heft();
    node.set_heft(heft);
  }

  // Makes a node that was passed over a candidate again, in its old place.
  void reconsider(Node& node) noexcept {
    of(node).reconsider(node);
    rank_fell_ = true;
  }

  // Whether the lowest rank may have fallen since the last call. Ancestors need telling only then.
  bool take_rank_fell() { return rank_fell_ && std::exchange(rank_fell_, false); }

 private:
  void link(Queue& queue, Node& node) {
    if (queue.frontier_ == nullptr) rank_fell_ = true;
    node.set_stamp(++last_stamp_);
    queue.link(node);
  }

  Rank& last_stamp_;
  uint32_t in_use_ = 0;
  bool rank_fell_ = false;
  std::array<Queue, kMaxQueues> queues_;
};

}  // namespace magazine::internal
