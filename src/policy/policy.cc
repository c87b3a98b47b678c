#include "policy/policy.h"

#include <stdexcept>

#include "policy/lru.h"

namespace magazine::internal {

std::unique_ptr<EvictionPolicy> make_policy(Policy policy, Queues& queues) {
  if (policy == Policy::kLru) return std::make_unique<LruPolicy>(queues);
  throw std::invalid_argument("magazine: unknown eviction policy");
}

}  // namespace magazine::internal
