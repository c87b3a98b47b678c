#include "policy/policy.h"

#include <stdexcept>

#include "policy/adaptive.h"
#include "policy/lru.h"

namespace magazine::internal {

std::unique_ptr<EvictionPolicy> make_policy(Policy policy, Queues& queues,
                                            uint64_t& history_loans) {
  if (policy == Policy::kLru) return std::make_unique<LruPolicy>(queues);
  if (policy == Policy::kAdaptive) return std::make_unique<AdaptivePolicy>(queues, history_loans);
  throw std::invalid_argument("magazine: unknown eviction policy");
}

}  // namespace magazine::internal
