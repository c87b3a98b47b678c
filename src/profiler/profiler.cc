#include "magazine/profiler.h"

#include "profiler/analysis.h"
#include "profiler/findings.h"
#include "profiler/sampler.h"

namespace magazine {

double Profile::hit_ratio_at(uint64_t heft) const {
  return internal::profiler::Findings::of(*this).heft.curve.at(static_cast<double>(heft));
}

double Profile::hit_ratio_at_count(uint64_t count) const {
  return internal::profiler::Findings::of(*this).count.curve.at(static_cast<double>(count));
}

Profiler::Profiler(const Scope& pool, const ProfilerOptions& options)
    : sampler_(
          std::make_unique<internal::profiler::Sampler>(internal::Access::core(pool), options)) {}

Profiler::~Profiler() = default;

Profile Profiler::profile() const {
  const internal::Observation& observation = sampler_->observation();
  return analyse(*sampler_, observation.root(), observation.audit());
}

}  // namespace magazine
