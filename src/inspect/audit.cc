#include "inspect/audit.h"

#include <algorithm>
#include <array>
#include <deque>
#include <map>
#include <string>
#include <tuple>
#include <unordered_map>
#include <unordered_set>
#include <utility>

#include "absl/debugging/symbolize.h"
#include "absl/hash/hash.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "inspect/survey.h"
#include "key/canonical_text.h"
#include "text/short_format.h"
#include "text/waiting_charge.h"

namespace magazine::internal {
namespace {

// First, since a report may cut a long function short.
constexpr const char* kUnendedLoad = "a load that has not ended, begun by load_async() in ";

// What the library is doing with a node that one of its own records names.
const char* activity_of(const Node& node) {
  const State state = node.state();
  if (state.count() == 0) return "its on_remove, closer or destructor, which is still running";
  if (state.is(State::kLoading)) return "its opener, which is still running";
  return "a call that is still using it, such as every()";
}

std::string key_text(KeyView key, CacheKind kind) {
  return kind == CacheKind::kBlocks ? block_key_text(key) : canonical_text(key);
}

// Builds an Audit in two steps, so that a node is protected only while it is copied.
class AuditBuilder {
 public:
  void add(HoldSighting& hold, size_t row) {
    const Node& node = *hold.node;
    copies_.push_back({std::move(hold), row, std::string(node.key().bytes), node.key().form,
                       node.cache().kind, node.heft(), activity_of(node),
                       node.state().is(State::kLoading)});
  }

  void add_pin(const Node& node, size_t row) {
    if (!pinned_.insert(&node).second) return;
    Pins& pins = pins_by_row_[row];
    ++pins.count;
    pins.heft += node.heft();
  }

  void add_waiting(Survey::Waiting& waiting) { waiting_.push_back(std::move(waiting)); }

  Audit build(const PoolCore& pool, const std::vector<CacheRow>& rows) {
    Audit audit;
    // A node may be freed during the scan and its address reused, so that alone is not enough.
    using Same = std::tuple<const Node*, size_t, std::string_view>;
    std::unordered_map<Same, size_t, absl::Hash<Same>> leak_of(copies_.size());
    for (const Copy& copy : copies_) {
      const auto [found, is_new] =
          leak_of.try_emplace(Same(copy.hold.node, copy.row, copy.key), audit.leaks.size());
      if (is_new) {
        audit.leaks.push_back(
            {rows[copy.row].stats.path, key_text({copy.key, copy.form}, copy.kind), copy.heft, {}});
      }
      audit.leaks[found->second].holders.push_back(holder_of(pool, copy));
    }
    for (const Survey::Waiting& each : waiting_) {
      audit.leaks.push_back(
          {rows[each.row].stats.path, kWaitingChargeKey, each.heft, {holder_of(pool, each.call)}});
    }
    std::ranges::sort(audit.leaks, [](const Leak& a, const Leak& b) {
      return std::tie(b.heft, a.cache, a.key) < std::tie(a.heft, b.cache, b.key);
    });
    for (const auto& [row, pins] : pins_by_row_) {
      audit.pins.push_back({rows[row].stats.path, pins.count, pins.heft});
    }
    return audit;
  }

 private:
  struct Copy {
    HoldSighting hold;
    size_t row;
    std::string key;
    KeyForm form;
    CacheKind kind;
    uint64_t heft;
    const char* activity;
    bool is_loading;
  };

  Holder holder_of(const PoolCore& pool, const Copy& copy) {
    const HoldSighting& hold = copy.hold;
    if (!is_tracked(hold.site)) return {kLibraryAsHolder, 0, copy.activity, hold.thread};
    Holder holder = holder_of(pool, hold);
    if (copy.is_loading) holder.function.insert(0, kUnendedLoad);
    return holder;
  }

  Holder holder_of(const PoolCore& pool, const HoldSighting& hold) {
    Holder holder{hold.site.file_name(), hold.site.line(), hold.site.function_name(), hold.thread};
    if (hold.owner != HoldSighting::Owner::kSite) {
      holder = {"(engine)", 0,
                is_deliberate(hold) ? "a storage engine, which means to keep it"
                                    : "an iterator, statement or pinned value that is still open",
                hold.thread};
    }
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

  std::deque<Copy> copies_;
  std::vector<Survey::Waiting> waiting_;
  std::unordered_set<const Node*> pinned_;
  std::map<size_t, Pins> pins_by_row_;
  std::unordered_map<void*, std::string> symbols_;
};

}  // namespace

Audit collect_audit(CacheCore& scope, Reach reach,
                    absl::FunctionRef<bool(const HoldSighting&)> wanted) {
  Survey survey(scope, reach, Totals::kAnyhow);
  AuditBuilder builder;
  survey.for_each_hold([&](HoldSighting& hold, size_t row) {
    if (wanted(hold)) {
      builder.add(hold, row);
    } else if (is_deliberate(hold)) {
      builder.add_pin(*hold.node, row);
    }
  });
  for (Survey::Waiting& each : survey.waiting()) {
    if (wanted(each.call)) builder.add_waiting(each);
  }
  return builder.build(scope.pool, survey.rows());
}

}  // namespace magazine::internal
