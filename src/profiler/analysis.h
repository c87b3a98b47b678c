// From a profiler's samples to a Profile.

#pragma once

#include "magazine/audit.h"
#include "magazine/profiler.h"
#include "profiler/sampler.h"

namespace magazine::internal::profiler {

// `scope` is in the sampler's pool.
Profile analyse(Sampler& sampler, CacheCore& scope, Audit audit);

}  // namespace magazine::internal::profiler
