#include <algorithm>
#include <array>
#include <deque>
#include <string>
#include <tuple>
#include <unordered_map>
#include <utility>

#include "absl/debugging/symbolize.h"
#include "absl/hash/hash.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "engine/expiry.h"
#include "engine/hits.h"
#include "engine/lifetime.h"
#include "engine/locked.h"
#include "engine/ranking.h"
#include "key/canonical_text.h"
#include "report/collect.h"
#include "report/hold_scan.h"
#include "report/short_format.h"

namespace magazine::internal {
namespace {

// Builds an Audit in two steps, so that only copying happens under the pool's lock.
class AuditBuilder {
 public:
  void add(HoldSighting& hold) {
    const Node& node = *hold.node;
    const auto [path, is_new] = paths_.try_emplace(node.cache().serial);
    if (is_new) path->second = node.cache().path();
    copies_.push_back({std::move(hold), path->first, std::string(node.key().bytes), node.key().form,
                       node.heft()});
  }

  Audit build(const PoolCore& pool) {
    Audit audit;
    // A node may be freed during the scan and its address reused, so that alone is not enough.
    using Identity = std::tuple<const Node*, uint64_t, std::string_view>;
    std::unordered_map<Identity, size_t, absl::Hash<Identity>> leak_of(copies_.size());
    for (const Copy& copy : copies_) {
      const auto [found, is_new] =
          leak_of.try_emplace(Identity(copy.hold.node, copy.cache, copy.key), audit.leaks.size());
      if (is_new) {
        audit.leaks.push_back(
            {paths_[copy.cache], canonical_text({copy.key, copy.form}), copy.heft, {}});
      }
      audit.leaks[found->second].holders.push_back(holder_of(pool, copy.hold));
    }
    std::ranges::sort(audit.leaks, [](const Leak& a, const Leak& b) {
      return std::tie(b.heft, a.cache, a.key) < std::tie(a.heft, b.cache, b.key);
    });
    return audit;
  }

 private:
  struct Copy {
    HoldSighting hold;
    uint64_t cache;
    std::string key;
    KeyForm form;
    uint64_t heft;
  };

  Holder holder_of(const PoolCore& pool, const HoldSighting& hold) {
    Holder holder{hold.site.file_name(), hold.site.line(), hold.site.function_name(), hold.thread};
    if (hold.time) holder.age = std::chrono::nanoseconds(pool.now() - *hold.time);
    for (void* frame : hold.frames) {
      const std::string& symbol = symbol_of(frame);
      const bool is_ours = absl::StartsWith(symbol, "magazine::internal::") ||
                           absl::StrContains(symbol, "interceptor");
      if (!is_ours || !holder.stack.empty()) holder.stack.push_back(symbol);
    }
    return holder;
  }

  const std::string& symbol_of(void* frame) {
    const auto [symbol, is_new] = symbols_.try_emplace(frame);
    if (is_new) {
      // The frame is a return address, which may already be in the next function.
      std::array<char, 1024> name{};
      const bool known = absl::Symbolize(static_cast<char*>(frame) - 1, name.data(), name.size());
      symbol->second =
          absl::StrCat(known ? name.data() : "(unknown)", short_format(" [%p]", frame));
    }
    return symbol->second;
  }

  std::deque<Copy> copies_;  // Growing a vector would be a long pause under the lock.
  std::unordered_map<uint64_t, std::string> paths_;
  std::unordered_map<void*, std::string> symbols_;
};

}  // namespace

Audit collect_audit(CacheCore& scope, Reach reach) {
  AuditBuilder builder;
  scan_holds(scope, reach, [&builder](HoldSighting& hold) { builder.add(hold); });
  return builder.build(scope.pool);
}

std::optional<Leak> collect_blocker(CacheCore& scope) {
  const KeepAlive keep(scope);
  reap(scope);  // An expired entry stops nothing, even while it is held.
  const Node* oldest = nullptr;
  Rank stamp = 0;
  {
    const Locked lock(scope.pool);
    replay_all_hits(scope.pool);
    oldest = first_in(scope, kOldest).node;
    if (oldest == nullptr) return std::nullopt;
    stamp = oldest->stamp();
  }
  AuditBuilder builder;
  scan_holds(scope, Reach::kSubtree, [&](HoldSighting& hold) {
    if (hold.node == oldest && hold.node->stamp() == stamp) builder.add(hold);
  });
  Audit audit = builder.build(scope.pool);
  if (audit.clean()) return std::nullopt;
  return std::move(audit.leaks.front());
}

}  // namespace magazine::internal
