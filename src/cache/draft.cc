#include "cache/draft.h"

#include <utility>

#include "absl/base/optimization.h"
#include "cache/callback_frame.h"
#include "cache/caller.h"
#include "cache/disposal.h"
#include "cache/weighing.h"

namespace magazine::internal {
namespace {

SpareNodes* own_spares(const CacheCore& cache) {
  Worker* worker = cache.pool.known_worker();
  return ABSL_PREDICT_TRUE(worker != nullptr) ? &worker->spare_nodes() : nullptr;
}

}  // namespace

Draft::Draft(CacheCore& cache, const KeyArg& key)
    : cache_(cache),
      hash_(key.hash()),
      node_(Node::allocate(cache, key.view(), cache.type, own_spares(cache))),
      key_(node_->key()) {
  cache.index.prefetch_for_write(hash_);
}

[[gnu::noinline]] void Draft::discard() noexcept {
  if (has_value_ && cache_.has_disposal()) {
    run_callback([this] { destroy_value(cache_, *node_, uncached_cause(Cause::kRemoved)); });
  }
  if (!is_shown_) {
    Node::deallocate(node_, nullptr);
    return;
  }
  hide();
  node_->weigh_remains(cache_.type);
  retire(cache_.pool, *node_);  // An audit may be reading it.
}

void Draft::show(std::source_location site) noexcept {
  is_shown_ = true;
  node_->set_unpublished(node_->state().in(State::kLoading));
  cache_.lifetime.add_detached();
  tsan_release(node_);
  record_ = try_show(*node_, site);
}

// The caller of a load keeps the cache alive.
void Draft::hide() {
  if (ABSL_PREDICT_TRUE(!is_shown_)) return;
  if (record_ != nullptr) record_->word = 0;
  Lifetime::drop_detached(cache_);
}

void Draft::complete(const std::optional<uint64_t>& heft) {
  has_value_ = true;
  ensure_age();  // First, since a wide heft would give it the wrong kind of annex.
  // The usual case, apart only for its speed.
  const bool is_plain = !cache_.charge_overhead && (heft || !cache_.weigher.is_set());
  set_heft(is_plain ? heft.value_or(0) : weigh(heft));
}

void Draft::complete(const Terms& terms) {
  has_value_ = true;
  if (terms.max_age) {
    give_age();
    node_->annex()->max_age = terms.max_age->nanoseconds().count();
    is_fleeting_ = *terms.max_age == std::chrono::seconds(0);
  }
  complete(terms.heft);
}

void Draft::take_own_age_of(const Node& old) {
  const Annex* annex = old.annex();
  if (annex == nullptr || annex->max_age == Annex::kCacheMaxAge) return;
  if (!born_) give_age();
  node_->annex()->max_age = annex->max_age.load();
  node_->annex()->born = annex->born.load();
}

[[gnu::noinline, gnu::flatten]] uint64_t Draft::weigh(std::optional<uint64_t> heft) {
  if (ABSL_PREDICT_FALSE(cache_.keeps_sizes)) {
    set_size(cache_, *node_, heft ? *heft : cache_.weigher(value()).value_or(0));
    heft.reset();
  }
  if (!heft) heft = weigh_value(cache_, *node_);
  return heft_with_overhead(cache_, *node_, heft.value_or(0));
}

void Draft::set_heft(uint64_t heft) {
  node_->prepare_for_heft(heft);
  node_->set_heft(heft);
}

Ages Draft::ensure_age() {
  if (ABSL_PREDICT_FALSE(cache_.deadlines().times_new_nodes()) && !born_) give_age();
  return ABSL_PREDICT_FALSE(born_) ? cache_.deadlines().ages_of(*node_) : Ages::kNone;
}

[[gnu::noinline]] void Draft::give_age() {
  const int64_t now = cache_.pool.now();
  cache_.deadlines().give_age(*node_, now);
  node_->set_unpublished(node_->state().timed());
  born_ = now;
  set_heft(node_->heft() + std::min(heft_of_age(cache_), kNoLimit - node_->heft()));
}

Node& Draft::take() noexcept {
  hide();
  if (ABSL_PREDICT_FALSE(is_shown_)) node_->set_unpublished(node_->state().in(State::kUnused));
  return *std::exchange(node_, nullptr);
}

[[gnu::noinline]] Node& Draft::take_uncached() noexcept {
  const Cause cause = cache_.is_closed() ? Cause::kClosed : Cause::kRemoved;
  node_->weigh_remains(cache_.type);
  node_->set_unpublished(node_->state().removed(uncached_cause(cause)).half_done());
  cache_.lifetime.add_detached();
  hide();
  return *std::exchange(node_, nullptr);
}

std::optional<Cause> Draft::uncached_cause(Cause cause) const {
  return cache_.notify == Notify::kAllValues ? std::optional(cause) : std::nullopt;
}

}  // namespace magazine::internal
