#include "write/restoration.h"

#include <algorithm>
#include <chrono>
#include <vector>

#include "dispose/callback_frame.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// No node has room to say whether its heft was given, so one that weighing would not find was.
std::optional<uint64_t> given_heft(const CacheCore& cache, Node& node) {
  const uint64_t heft = node.heft();
  const bool is_weighable = !cache.counts_bytes || cache.type.owned_bytes != nullptr;
  if (is_weighable || cache.weigher.is_set()) {
    if (heft_with_overhead(cache, node, weigh_value(cache, node).value_or(0)) == heft) return {};
  }
  return heft - std::min(heft, overhead_in_heft(cache, node));
}

EntryTimes times_of(const Ages& ages, Annex& annex) {
  EntryTimes times;
  times.born = annex.born;
  if (Ages::has_own_age(annex)) times.max_age = annex.max_age;
  if (!ages.has_long_annexes()) return times;
  const LongAnnex& more = as_long(annex);
  if (ages.max_idle() != kNever) times.used = more.used;
  if (const int64_t at = more.refresh_at; at != kNever) {
    times.refresh_at = at == LongAnnex::kRefreshDue ? times.born : at;
  }
  if (more.refresh_after != Annex::kCacheMaxAge) times.refresh_after = more.refresh_after;
  if (more.jitter != 0) times.jitter = more.jitter;
  return times;
}

// The cache's options may be others than when the entry was saved, and these count too.
void set_times(const Ages& ages, Annex& annex, const EntryTimes& times) {
  const int64_t born = *times.born;
  annex.born = born;
  if (times.max_age) annex.max_age = *times.max_age;
  if (!ages.has_long_annexes()) return;
  LongAnnex& more = as_long(annex);
  more.used = times.used.value_or(born);
  more.jitter = static_cast<uint32_t>(times.jitter.value_or(0));
  if (ages.refresh_after() == kNever) return;
  more.refresh_after = times.refresh_after.value_or(Annex::kCacheMaxAge);
  more.refresh_at = std::min(times.refresh_at.value_or(kNever),
                             later_by(born, times.refresh_after.value_or(ages.refresh_after())));
}

bool is_wanted(CacheCore& cache, const EntryTimes& times, RestoredFor purpose) {
  LongAnnex annex(cache);
  set_times(cache.ages, annex, times);
  const int64_t refresh_at = purpose == RestoredFor::kLoad ? annex.refresh_at.load() : kNever;
  const int64_t until = std::min(cache.ages.deadline_of(annex), refresh_at);
  return !cache.is_closed() && (until == kNever || until > cache.pool.now());
}

OwnedTags own_tags(const std::vector<KeyView>& views) {
  if (views.empty()) return nullptr;
  std::vector<Key> tags;
  tags.reserve(views.size());
  for (const KeyView view : views) tags.push_back(KeyAccess::borrow(view));
  return make_tags(tags);
}

}  // namespace

std::optional<EntryFacts> facts_of(Node& node) {
  const CacheCore& cache = node.cache();
  EntryFacts facts;
  if (Annex* annex = node.annex(); annex != nullptr && annex->born != kNever) {
    facts.times = times_of(cache.ages, *annex);
    // After the times were read, so that none of those is the mark of one that was found expired.
    const Rank deadline = cache.ages.deadline_of(*annex);
    if (deadline != kNever && deadline <= cache.pool.now()) return std::nullopt;
  }
  facts.heft = given_heft(cache, node);
  if (const TagList* tags = node.tags()) {
    for (const KeyView tag : *tags) facts.tags.push_back(tag);
  }
  return facts;
}

[[gnu::noinline]] bool restore_into(Draft& draft, RestoredFor purpose,
                                    absl::FunctionRef<bool(PlaceFor)> construct) {
  CacheCore& cache = draft.cache();
  Terms terms;
  EntryTimes times;
  const auto place_for = [&](const EntryFacts& facts) -> void* {
    if (!is_wanted(cache, facts.times, purpose)) return nullptr;
    times = facts.times;
    terms.heft = facts.heft;
    if (times.max_age) terms.max_age = std::chrono::nanoseconds(*times.max_age);
    terms.tags = own_tags(facts.tags);
    terms.is_from_item = terms.max_age.has_value();
    return draft.place(terms);
  };
  {
    const NoCancellation no_cancellation;
    if (!construct(place_for)) return false;
  }
  draft.complete(terms);
  if (!draft.has_age()) return true;
  set_times(cache.ages, draft.annex(), times);
  if (purpose == RestoredFor::kLoad) {
    if (cache.access_updates_timestamp) Ages::restart_age(draft.annex(), draft.born());
    if (cache.ages.has_long_annexes()) cache.ages.note_hit(draft.annex(), draft.born());
  }
  return true;
}

}  // namespace magazine::internal
