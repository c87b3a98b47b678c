#pragma once

#include <cstddef>
#include <vector>

#include "base/processor.h"
#include "base/stripe_mutex.h"
#include "budget/shard.h"
#include "store/node.h"

namespace magazine::internal {

// One of a pool's locks, and the work that its holders have left for the next holder of them all.
struct alignas(kCacheLine) Stripe {
  // To take a node out of another stripe's queue would need that stripe's lock, and a put would
  // then be slower on two threads than on one. So they are taken out in batches of about this size.
  static constexpr size_t kMostForeignNodes = 128;
  static constexpr size_t kMostForeignBytes = 64 << 10;

  StripeMutex mutex;
  bool is_urgent = false;  // That work cannot wait beyond the stripe's next use.
  Shard* deferred = nullptr;

  // Removed under this stripe, and still queued in others. It never has to grow.
  std::vector<Node*> foreign_nodes;
  size_t foreign_bytes = 0;
};

}  // namespace magazine::internal
