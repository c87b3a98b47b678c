#include "profiler/sample_table.h"

#include <algorithm>
#include <span>

#include "base/assert.h"
#include "base/test_hooks.h"

namespace magazine::internal::profiler {
namespace {

// What a way holds: one of these two, or else a watch.
constexpr uint64_t kVacant = 0;
constexpr uint64_t kClaimed = 1;

// From the top: 32 bits of key, 6 of its bit in the filter, 10 of clears, a one, and 15 of place.
struct Watch {
  static constexpr uint64_t kIsWatch = 1 << 15;
  static_assert(SampleTable::kPlaces <= kIsWatch);

  static Watch of(const SampleTable::WatchedKey& key, uint32_t place) {
    return {uint64_t{key.key} << 32 | key.spot.bit << 26 | key.clears % 1024 << 16 | kIsWatch |
            place};
  }

  bool exists() const { return (bits & kIsWatch) != 0; }
  bool has_key_of(Watch other) const { return exists() && bits >> 26 == other.bits >> 26; }
  uint32_t bit() const { return bits >> 26 & 63; }
  uint32_t clears() const { return bits >> 16 & 1023; }
  uint32_t place() const { return bits % kIsWatch; }

  uint64_t bits;
};

// For what a claimer writes while the reviewer may be reading. Relaxed: either value will do.
float load_shared(float& field) { return std::atomic_ref(field).load(std::memory_order_relaxed); }
void store_shared(float& field, float value) {
  std::atomic_ref(field).store(value, std::memory_order_relaxed);
}

}  // namespace

// The count rises before a place is taken and falls after it is freed, so one is free for each
// thread that searches. Others may keep taking the one ahead, so the search is bounded all the
// same.
std::optional<uint32_t> SampleTable::take_place() {
  if (++size_ <= kPlaces) {
    const uint32_t first = cursor_.load(std::memory_order_relaxed);
    for (uint32_t step = 0; step < kPlaces; ++step) {
      const uint32_t place = (first + step) % kPlaces;
      Stage stage = stages_[place];
      if (stage != Stage::kFree) continue;
      yield_point("sample.taking");
      if (!stages_[place].compare_exchange_strong(stage, Stage::kFilling)) continue;
      cursor_.store(place + 1, std::memory_order_relaxed);
      return place;
    }
  }
  --size_;
  return std::nullopt;
}

// Release: what was read of the place comes before the CAS in take_place().
void SampleTable::free_place(uint32_t place) {
  stages_[place].store(Stage::kFree, std::memory_order_release);
  --size_;
}

// Each release of a stage from here on pairs with the load in read() or try_free().
void SampleTable::add_ended(const Sample& sample) {
  MAGAZINE_ASSERT(!sample.is_open());
  const std::optional<uint32_t> place = take_place();
  if (!place) return;
  samples_[*place] = sample;
  stages_[*place].store(Stage::kEnded, std::memory_order_release);
}

void SampleTable::add_open(const Sample& sample, const WatchedKey& key) {
  MAGAZINE_ASSERT(sample.is_open());
  const std::optional<uint32_t> place = take_place();
  if (!place) return;
  for (Way& way : std::span(bucket_of(key.spot), kWays)) {
    uint64_t seen = way;
    if (seen != kVacant || !way.compare_exchange_strong(seen, kClaimed)) continue;
    samples_[*place] = sample;
    way_numbers_[*place] = static_cast<uint16_t>(&way - ways_.data());
    stages_[*place].store(Stage::kOpen, std::memory_order_release);
    yield_point("sample.opened");
    return publish(way, Watch::of(key, *place).bits, key.spot);
  }
  free_place(*place);
}

// A way may have been freed and given the same watch again before the CAS. That is then the one to
// update, and nothing of the sample has been read yet.
void SampleTable::update_watches(const WatchedKey& key, Updater updater) {
  const Watch wanted = Watch::of(key, 0);
  for (Way& way : std::span(bucket_of(key.spot), kWays)) {
    Watch watch{way};
    if (!watch.has_key_of(wanted)) continue;
    yield_point("watch.claiming");
    if (!way.compare_exchange_strong(watch.bits, kClaimed)) continue;
    yield_point("watch.claimed");
    MAGAZINE_ASSERT(stages_[watch.place()] == Stage::kOpen);
    Sample& sample = samples_[watch.place()];
    const Update update = updater(sample.start, watch.clears() != wanted.clears());
    if (update.heft) store_shared(sample.heft, *update.heft);
    if (update.evicted_after) store_shared(sample.evicted_after, *update.evicted_after);
    if (update.end.outcome == Outcome::kOpen) {
      publish(way, watch.bits, key.spot);
      continue;
    }
    sample.end = update.end;
    stages_[watch.place()].store(Stage::kEnded, std::memory_order_release);
    way.store(kVacant, std::memory_order_release);  // Pairs with the CAS in add_open().
  }
  tidy_filter(key.spot);
}

// publish() fills the way and then sets the bit. tidy_filter() clears the bit and then reads the
// ways. All four steps are sequentially consistent, so one of them sets it last. A bit that is set
// too late goes at the next touch that finds it.
void SampleTable::publish(Way& way, uint64_t watch, KeyFilter::Spot spot) {
  way = watch;
  yield_point("watch.published");
  filter_.add(spot);
}

void SampleTable::tidy_filter(KeyFilter::Spot spot) {
  const auto is_needed = [&] {
    return std::ranges::any_of(std::span(bucket_of(spot), kWays), [&](const Way& way) {
      const Watch watch{way};
      return watch.exists() && watch.bit() == spot.bit;
    });
  };
  if (is_needed()) return;
  yield_point("filter.clearing");
  filter_.remove(spot);
  if (is_needed()) filter_.add(spot);
}

std::optional<Sample> SampleTable::read(uint32_t place) {
  const Stage stage = stages_[place];
  if (stage == Stage::kFree || stage == Stage::kFilling) return std::nullopt;
  Sample& sample = samples_[place];
  return Sample{sample.start,
                stage == Stage::kEnded ? sample.end : End{},
                sample.weight,
                load_shared(sample.heft),
                load_shared(sample.evicted_after),
                sample.kind};
}

// Only this frees the place, so a way that names it names this very sample.
void SampleTable::try_free(uint32_t place) {
  if (stages_[place] == Stage::kOpen) {
    const size_t number = way_numbers_[place];
    Watch watch{ways_[number]};
    if (!watch.exists() || watch.place() != place) return;
    yield_point("sample.freeing");
    if (!ways_[number].compare_exchange_strong(watch.bits, kVacant)) return;
    tidy_filter({number / kWays, watch.bit()});
  }
  free_place(place);
}

}  // namespace magazine::internal::profiler
