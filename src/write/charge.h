// A Charge is a detached node without a value, so audits, close() and the last release treat it
// like any other. Each function is specified at the Scope method that calls it.

#pragma once

#include <cstdint>
#include <memory>
#include <source_location>

#include "absl/status/statusor.h"
#include "dispose/disposal.h"
#include "engine/caller.h"
#include "engine/core.h"

namespace magazine::internal {

Ref charge(CacheCore& cache, uint64_t heft, std::source_location site);
absl::StatusOr<Ref> try_charge(CacheCore& cache, uint64_t heft, std::source_location site);

// In charge_wait.cc.
absl::StatusOr<Ref> wait_for_charge(CacheCore& cache, uint64_t heft, Duration timeout,
                                    std::source_location site);

// A charge's node, until it is taken. As for a Caller, no user code may run meanwhile.
class ChargeDraft {
 public:
  ChargeDraft(CacheCore& cache, uint64_t heft, std::source_location site);

  const Caller& caller() const { return caller_; }

  // Makes the charge, and evicts for it. Throws std::overflow_error.
  Ref take(WriteLock& lock) MAGAZINE_LOCKED;

 private:
  struct Deallocate {
    void operator()(Node* node) const { ::operator delete(Node::dismantle(node)); }
  };

  CacheCore& cache_;
  std::unique_ptr<Node, Deallocate> node_;
  const Caller caller_;
};

}  // namespace magazine::internal
