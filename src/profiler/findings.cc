#include "profiler/findings.h"

namespace magazine::internal::profiler {

const Findings& Findings::of(const Profile& profile) {
  if (profile.findings_ != nullptr) return *profile.findings_;
  static const Findings* const idle =
      new Findings{std::make_shared<PoolFindings>(), {}, false, {}, {}, {}, {}};
  return *idle;
}

void Findings::attach(Findings findings, Profile& profile) {
  profile.findings_ = std::make_shared<const Findings>(std::move(findings));
}

std::vector<std::pair<const Profile*, size_t>> flatten(const Profile& top) {
  std::vector<std::pair<const Profile*, size_t>> all;
  for (std::vector<std::pair<const Profile*, size_t>> pending = {{&top, 0}}; !pending.empty();) {
    const auto [profile, depth] = all.emplace_back(pending.back());
    pending.pop_back();
    for (size_t i = profile->children.size(); i > 0; --i) {
      pending.emplace_back(&profile->children[i - 1], depth + 1);
    }
  }
  return all;
}

}  // namespace magazine::internal::profiler
