#include "write/charge.h"

#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "magazine/charge.h"
#include "text/printable.h"
#include "write/charge_room.h"
#include "write/limits.h"

namespace magazine::internal {
namespace {

absl::Status refuse(CacheCore& cache, uint64_t heft, const Account& scope,
                    const std::string& reason) MAGAZINE_LOCKED {
  absl::Status refusal = absl::ResourceExhaustedError(
      absl::StrCat("magazine: a charge of ", heft, " does not fit in ",
                   printable_path(CacheCore::of(&scope)->path()), ": ", reason));
  ++cache.charges_refused;
  return refusal;
}

// A charge of nothing takes nobody's room.
absl::Status check_queue(CacheCore& cache, uint64_t heft) MAGAZINE_LOCKED {
  const ChargeWaiter* ahead = cache.charge_queue().ahead_of(cache, nullptr);
  if (ahead == nullptr || heft == 0) return absl::OkStatus();
  return refuse(cache, heft, *ahead->bottleneck(),
                absl::StrCat("an earlier charge of ", ahead->heft, " is waiting for room there"));
}

// Calls `take` if `heft` more fits in `cache`.
//
// Charges are counted under the lock, so racing calls never pass a limit between them. An entry
// that is first held during the call may leave the pool over its limit, as any hold may.
absl::Status take_if_it_fits(CacheCore& cache, uint64_t heft,
                             absl::FunctionRef<void(WriteLock&)> take) {
  {
    WriteLock lock(cache.pool);
    if (absl::Status turn = check_queue(cache, heft); !turn.ok()) return turn;
    if (has_room_at_hand(lock, cache, heft)) return take(lock), absl::OkStatus();
  }
  HeldHeft held;
  held.count(cache.root());
  WriteLock lock(cache.pool);
  if (absl::Status turn = check_queue(cache, heft); !turn.ok()) return turn;
  const std::optional<Shortage> shortage = find_shortage(cache, heft, held);
  if (!shortage) return take(lock), absl::OkStatus();
  return refuse(cache, heft, *shortage->scope,
                absl::StrCat("of its limit of ", shortage->limit, ", ", shortage->staying,
                             " is held, charged or reserved"));
}

void add_charged_heft(WriteLock& lock, CacheCore& cache, uint64_t heft) noexcept MAGAZINE_LOCKED {
  cache.add_charge(heft, +1);
  cache.rebalance_upwards();
  evict_for_limits(lock, cache.first_shard(), {.added = {0, heft}});
}

}  // namespace

ChargeDraft::ChargeDraft(CacheCore& cache, uint64_t heft, std::source_location site)
    : cache_(cache),
      node_(Node::allocate(cache, PackedKey(KeyView{"(charge)"}), NodeSize({}), 0, nullptr)),
      caller_(cache.pool, site) {
  node_->prepare_for_heft(heft);
  node_->set_heft(heft);
}

Ref ChargeDraft::take(WriteLock& lock) {
  check_heft_fits(cache_, node_->heft(), 0);
  Node& node = *node_.release();
  node.note_size(NodeSize({}));
  node.set_unpublished(State::of_charge());
  Lifetime::add_detached(cache_.first_shard());
  add_charged_heft(lock, cache_, node.heft());
  return caller_.record(node, {});
}

Ref charge(CacheCore& cache, uint64_t heft, std::source_location site) {
  ChargeDraft draft(cache, heft, site);
  WriteLock lock(cache.pool);
  return draft.take(lock);
}

absl::StatusOr<Ref> try_charge(CacheCore& cache, uint64_t heft, std::source_location site) {
  const KeepAlive keep(cache);
  ChargeDraft draft(cache, heft, site);
  Ref ref;
  absl::Status status = take_if_it_fits(
      cache, heft, [&](WriteLock& lock) MAGAZINE_LOCKED { ref = draft.take(lock); });
  if (!status.ok()) return status;
  return ref;
}

absl::Status try_set_charge(Node& node, uint64_t heft) {
  if (heft <= node.heft()) return set_heft(node, heft), absl::OkStatus();
  CacheCore& cache = node.cache();
  const KeepAlive keep(cache);
  const uint64_t growth = heft - node.heft();
  return take_if_it_fits(cache, growth, [&](WriteLock& lock) MAGAZINE_LOCKED {
    check_heft_fits(cache, growth, 0);
    node.prepare_for_heft(node.heft() + growth);
    node.set_heft(node.heft() + growth);
    add_charged_heft(lock, cache, growth);
  });
}

}  // namespace magazine::internal
