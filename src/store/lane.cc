#include "store/lane.h"

#include <algorithm>
#include <utility>

namespace magazine::internal {

[[gnu::noinline]] void Lane::list_again() {
  uint64_t listing = listing_->load();
  while (!listing_->compare_exchange_weak(listing, (listing | listed_) & ~(2 * listed_))) {
  }
}

LaneRegistry::~LaneRegistry() {
  for (Page* page = first_.next; page != nullptr;) delete std::exchange(page, page->next.load());
}

void LaneRegistry::add(Lane& lane) {
  const size_t place = size_ % kLanesPerPage;
  if (place == 0 && size_ != 0) last_ = last_->next = new Page;
  lane.listing_ = &last_->listing;
  lane.listed_ = uint64_t{1} << (2 * place);
  lane.both_bits_ = 3 * lane.listed_;
  last_->lanes[place] = &lane;
  ++size_;
}

bool LaneRegistry::is_protected(uintptr_t table) const {
  for (const Page* page = &first_; page != nullptr; page = page->next) {
    for (const Lane* lane : page->lanes) {
      if (lane != nullptr && (lane->tables_[0] == table || lane->tables_[1] == table)) return true;
    }
  }
  return false;
}

// Now and then it strikes off every lane that it can. Those in use are soon back.
[[gnu::noinline]] void LaneRegistry::note_long_scan() {
  const uint32_t scans_per_strike = forced_stripes() != 0 ? 2 : 32;
  if (++long_scans_ % scans_per_strike != 0 || striking_.exchange(true)) return;
  for (Page* page = &first_; page != nullptr; page = page->next) {
    for (Lane* lane : page->lanes) {
      if (lane != nullptr && (page->listing.load() & lane->listed_) != 0) try_strike_off(*lane);
    }
  }
  striking_ = false;
}

void LaneRegistry::try_strike_off(Lane& lane) {
  const uint64_t both = lane.both_bits_;
  uint64_t listing = lane.listing_->fetch_or(both) | both;
  yield_point("registry.leaving");
  const auto is_uncounted = [](const Hold& hold) { return (hold.word & Hold::kUncounted) != 0; };
  if (lane.node_ != nullptr || std::ranges::any_of(lane.holds_.quick(), is_uncounted)) return;
  yield_point("registry.found_idle");
  while ((listing & both) == both &&
         !lane.listing_->compare_exchange_weak(listing, listing & ~both)) {
  }
}

}  // namespace magazine::internal
