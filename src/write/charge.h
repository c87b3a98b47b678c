// A Charge is a detached node without a value, so audits, close() and the last release treat it
// like any other. Each function is specified at the Scope method that calls it.

#pragma once

#include <cstdint>
#include <source_location>

#include "absl/status/statusor.h"
#include "engine/core.h"

namespace magazine::internal {

Ref charge(CacheCore& cache, uint64_t heft, std::source_location site);
absl::StatusOr<Ref> try_charge(CacheCore& cache, uint64_t heft, std::source_location site);

}  // namespace magazine::internal
