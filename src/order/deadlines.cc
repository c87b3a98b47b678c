#include "order/deadlines.h"

#include <algorithm>

namespace magazine::internal {

[[gnu::noinline]] void Deadlines::make_queues() { queues_ = std::make_unique<Queues>(); }

void Deadlines::reserve(int64_t max_age) {
  if (queues_ == nullptr) make_queues();
  queue_for(max_age).reserve();
}

bool Deadlines::file(Annex& annex, const Queue<ByTime>& queue) {
  const bool by_birth = &queue == &queues_->by_birth;
  annex.filed_under = by_birth ? std::max(annex.born.load(), -kNever) : ages_.deadline_of(annex);
  const Rank deadline = by_birth ? later_by(annex.filed_under, ages_.max_age()) : annex.filed_under;
  if (deadline >= floor()) return false;
  floor_.store(deadline, std::memory_order_relaxed);
  return true;
}

bool Deadlines::add(Node& node, Annex& annex) noexcept {
  Queue<ByTime>& queue = queue_of(annex);
  const bool has_fallen = file(annex, queue);
  annex.place = queue.add(node, annex.filed_under);
  return has_fallen;
}

void Deadlines::refile(Node& node) noexcept {
  Queue<ByTime>& queue = queue_of(node.known_annex());
  file(node.known_annex(), queue);
  queue.refile(node);
}

[[gnu::noinline]] Ranked Deadlines::first() noexcept {
  if (queues_ == nullptr) return {};
  Ranked first = ages_.max_age() != kNever ? queues_->by_birth.first(Among::kAll) : Ranked{};
  first.rank = later_by(first.rank, ages_.max_age());
  if (const Ranked own = queues_->by_deadline.first(Among::kAll); own.rank < first.rank)
    first = own;
  floor_.store(first.rank, std::memory_order_relaxed);
  return first.rank != kNever ? first : Ranked{};
}

}  // namespace magazine::internal
