#include "profiler/sampler.h"

#include <algorithm>
#include <mutex>
#include <optional>
#include <stdexcept>

#include "base/mix.h"
#include "base/rank.h"

namespace magazine::internal::profiler {
namespace {

// The rest of the table takes the samples that come during a review.
constexpr uint32_t kFullTable = SampleTable::kPlaces * 7 / 8;

// Rates follow falling traffic only at a review.
constexpr int64_t kReviewsPerWindow = 8;

int64_t checked_window(const ProfilerOptions& options) {
  if (options.window == std::chrono::seconds(0)) {
    throw std::invalid_argument("magazine: a Profiler's window must be more than zero");
  }
  return options.window.nanoseconds().count();
}

SampleTable::WatchedKey watched_key_of(const Touch& touch) {
  const auto key = static_cast<uint32_t>((touch.hash ^ mix_bits(touch.serial())) >> 32);
  return {touch.spot(), key, touch.clears()};
}

// A larger cache would have an older copy of an entry that this one keeps evicting and making anew,
// and that copy would expire. A miss at age `a` meets that with a chance of about a / (a +
// max_age). So this draws the age beyond which a miss is no reuse.
float lifetime_of(const Touch& touch, int64_t now, double draw) {
  const auto [deadline, fixed_age] = touch.lifespan();
  if (deadline == kNever) return INFINITY;
  const float left = to_seconds(std::max(deadline, now) - now);
  if (fixed_age == kNever || draw <= 0.5) return left;
  return left - (to_seconds(fixed_age) * static_cast<float>(2 - (1 / draw)));
}

float ticks_between(uint64_t from, uint64_t to) {
  return static_cast<float>(std::max(from, to) - from);
}

}  // namespace

Sampler::Sampler(CacheCore& root, const ProfilerOptions& options)
    : observation_(root),
      window_(checked_window(options)),
      started_(observation_.time()),
      last_time_(started_),
      last_review_(started_),
      table_(observation_.filter()) {
  observation_.start(*this);
}

void Sampler::on_watched(const Touch& touch) noexcept {
  table_.update_watches(watched_key_of(touch), [&](const Start& start, bool was_cleared) {
    using Update = SampleTable::Update;
    if (touch.kind == Touch::kNewHeft) return Update{.heft = static_cast<float>(touch.heft())};
    const float seconds = to_seconds(touch.time() - start.time);
    if (touch.kind == Touch::kEviction) return Update{.evicted_after = seconds};

    const bool is_miss = touch.kind == Touch::kMiss || touch.kind == Touch::kUncountedMiss;
    Outcome outcome = touch.kind == Touch::kHit ? Outcome::kHit : Outcome::kNoReuse;
    if (is_miss && !was_cleared && seconds < start.lifetime) outcome = Outcome::kMiss;
    Touch::Ticks ticks = touch.ticks();
    ticks.of_pool += samples_taken_ + 1;  // As a sample of this touch would have.
    return Update{.end = {outcome, seconds, ticks_between(start.ticks.of_cache, ticks.of_cache),
                          ticks_between(start.ticks.of_pool, ticks.of_pool)}};
  });
}

uint32_t Sampler::on_sample(const Touch& touch, uint32_t weight) noexcept {
  const SampleTable::WatchedKey key = watched_key_of(touch);
  Sample sample{.start = {.time = touch.time(),
                          .ticks = touch.ticks(),
                          .cache = static_cast<CacheId>(touch.serial()),
                          .parent = static_cast<CacheId>(touch.parent_serial()),
                          .key = key.key},
                .end = {},
                .weight = static_cast<float>(weight),
                .kind = touch.kind};
  const int64_t now = sample.start.time;
  const uint64_t number = ++samples_taken_;
  sample.start.ticks.of_pool += number;
  last_time_.store(now, std::memory_order_relaxed);  // Any recent time will do.
  if (touch.kind == Touch::kMiss) {
    sample.end.outcome = Outcome::kNoReuse;
    table_.add_ended(sample);
  } else {
    sample.heft = static_cast<float>(touch.heft());
    sample.start.lifetime = lifetime_of(touch, now, as_fraction(mix_bits(number)));
    table_.add_open(sample, key);
  }
  if (touch.kind != Touch::kWrite) names_.note(key.key, touch);
  review_if_due(now);
  return rates_.note_sample(sample, to_seconds(now - window_start(now)));
}

int64_t Sampler::window_start(int64_t until) const {
  return until - started_ > window_ ? until - window_ : started_;
}

bool Sampler::is_review_due(int64_t now) const {
  return table_.size() >= kFullTable ||
         (now - started_ > window_ && now - last_review_ > window_ / kReviewsPerWindow);
}

void Sampler::review_if_due(int64_t now) {
  if (!is_review_due(now)) return;
  const std::unique_lock lock(review_lock_, std::try_to_lock);
  if (!lock || !is_review_due(now)) return;
  review_.run(window_start(now));
  last_review_ = now;
}

Window Sampler::read_window(int64_t until) {
  Window window{window_start(until), until, until - started_ >= window_, {}};
  window.samples.reserve(std::min(table_.size() + 1024, SampleTable::kPlaces));
  {
    const std::lock_guard lock(review_lock_);
    for (uint32_t place = 0; place < SampleTable::kPlaces; ++place) {
      const std::optional<Sample> sample = table_.read(place);
      if (sample && !sample->ended_before(window.since)) window.samples.push_back(*sample);
    }
  }
  std::ranges::sort(window.samples, {},
                    [](const Sample& each) { return each.start.ticks.of_pool; });
  return window;
}

}  // namespace magazine::internal::profiler
