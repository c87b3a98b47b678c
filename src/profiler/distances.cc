#include "profiler/distances.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <numeric>

#include "profiler/prefix_sums.h"

namespace magazine::internal::profiler {
namespace {

// How many samples on each side of a reuse the model takes in. Fewer follow phases more closely,
// and more are less noisy.
constexpr double kNeighbours = 96;

// How many reuses of about one length pool their counts, and by what share the model is expected
// to be off for them.
constexpr size_t kPeers = 256;
constexpr double kModelError = 0.2;

// How far a distance may be from its own count, in standard deviations of that.
constexpr double kMargin = 1.5;

// A sampled hit or write.
struct Span {
  double end() const { return begin + length; }
  double room() const { return double{sample->weight} * size; }
  double variance() const { return (sample->weight - 1.0) * size * room(); }

  double begin;  // In ticks.
  float length;  // Infinite while it is open.
  float size;
  const Sample* sample;
};

struct Estimate {
  const Span* span = nullptr;
  double model = 0;
  double count = 0;
  double variance = 0;  // Of the count.
  double unseen = 0;    // The part of the count that is a guess.
};

// A cache's own ticks are not disturbed by its neighbours' bursts, but only the pool's compare
// across caches.
std::vector<Span> spans_of(std::span<const Sample* const> samples, const Ruler& ruler) {
  const auto cache_of = [](const Sample* sample) { return sample->start.cache; };
  const bool is_one_cache =
      std::ranges::adjacent_find(samples, std::not_equal_to(), cache_of) == samples.end();
  std::vector<Span> spans;
  spans.reserve(samples.size());
  uint64_t begin = 0;
  for (const Sample* sample : samples) {
    if (sample->kind == Touch::kMiss) continue;
    const Touch::Ticks ticks = sample->start.ticks;
    // Racing threads may have read the two counts in different orders.
    begin = std::max(begin, is_one_cache ? ticks.of_cache : ticks.of_pool);
    const float length = is_one_cache ? sample->end.cache_ticks : sample->end.pool_ticks;
    const float size = ruler.size_of(*sample);
    spans.push_back({static_cast<double>(begin), sample->is_open() ? INFINITY : length,
                     size <= ruler.largest ? size : 0, sample});
  }
  return spans;
}

template <class Less, class Field>
std::vector<uint32_t> order_by(const std::vector<Span>& spans, Less less, Field field) {
  std::vector<uint32_t> order(spans.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, less, [&](uint32_t i) { return std::invoke(field, spans[i]); });
  return order;
}

size_t begun_by(const std::vector<Span>& spans, double ticks) {
  return static_cast<size_t>(std::ranges::upper_bound(spans, ticks, {}, &Span::begin) -
                             spans.begin());
}

// One for each span. The variance allows for a heavy sample that happened not to fall there.
std::vector<Estimate> count_distances(const std::vector<Span>& spans, int64_t since) {
  double heaviest = 0;
  for (const Span& span : spans) {
    if (span.sample->start.time >= since) heaviest = std::max(heaviest, span.variance());
  }
  std::vector<Estimate> estimates(spans.size());
  PrefixSums<2> outlasting(spans.size());
  for (const uint32_t i : order_by(spans, std::greater(), &Span::end)) {
    const Span& span = spans[i];
    estimates[i].span = &span;
    if (span.sample->is_reuse()) {
      const auto [others, variance] = outlasting.sum(i + 1, begun_by(spans, span.end() - 1));
      estimates[i].model = estimates[i].count = span.size + others;
      estimates[i].variance = std::max(variance, 0.0) + heaviest;
    }
    outlasting.add(i, {span.room(), span.variance()});
  }
  return estimates;
}

// It leaves out old samples, whose neighbours that ended before the window are gone.
class FootprintModel {
 public:
  FootprintModel(const std::vector<Span>& spans, int64_t since)
      : spans_(spans), sums_(spans.size()) {
    double squares = 0;
    for (size_t i = 0; i < spans.size(); ++i) {
      const Span& span = spans[i];
      if (span.sample->start.time < since) continue;
      sums_.add(i, {0, span.room()});
      weights_[span.sample->kind] += span.sample->weight;
      longer_room_[span.sample->kind] += span.room();
      squares += span.room() * span.room();
      first_ = std::min(first_, span.begin);
      last_ = std::max(last_, span.sample->is_open() ? span.begin : span.end());
    }
    // Unequal samples are worth only room² / squares equal ones.
    const double room = longer_room_[Touch::kHit] + longer_room_[Touch::kWrite];
    if (room > 0) reach_ = kNeighbours * (last_ - first_) * squares / (room * room);
  }

  // For each sample that began and ended in the window, the shortest first.
  void apply(size_t i, Estimate& estimate) {
    const Span& span = spans_[i];
    const Touch::Kind kind = span.sample->kind;
    if (span.sample->is_reuse()) {
      estimate.model = footprint_around(span);
      // A sample is the only one of its block, so the count is blind to the rest of that.
      const double rest_of_block = (span.sample->weight - 1) / 2;
      estimate.unseen =
          std::min(estimate.model, rest_of_block * longer_room_[kind] / weights_[kind]);
      estimate.count += estimate.unseen;
    }
    sums_.add(i, {span.room() * span.length, -span.room()});
    longer_room_[kind] -= span.room();
  }

 private:
  // It stops short of the present, where nobody knows yet which open samples are long.
  double footprint_around(const Span& span) const {
    const double from = std::max(span.begin - reach_, first_) - 1;
    const double to = std::min(span.end() + reach_, std::max(last_ - span.length, span.begin));
    const auto [shorter, longer] = sums_.sum(begun_by(spans_, from), begun_by(spans_, to));
    return (shorter + (longer * span.length)) / (to - from);
  }

  const std::vector<Span>& spans_;
  PrefixSums<2> sums_;  // Room times length of those that have been met, and room of the rest.
  std::array<double, Touch::kSampledKinds> weights_{};
  std::array<double, Touch::kSampledKinds> longer_room_{};
  double first_ = INFINITY;
  double last_ = 0;
  double reach_ = 0;
};

// For the reuses, the shortest first.
std::vector<Estimate> estimate_distances(const std::vector<Span>& spans, int64_t since) {
  std::vector<Estimate> estimates = count_distances(spans, since);
  FootprintModel model(spans, since);
  for (const uint32_t i : order_by(spans, std::less(), &Span::length)) {
    const Sample& sample = *spans[i].sample;
    if (!sample.is_open() && sample.start.time >= since) model.apply(i, estimates[i]);
  }
  std::erase_if(estimates, [](const Estimate& each) { return !each.span->sample->is_reuse(); });
  std::ranges::sort(estimates, {}, [](const Estimate& each) { return each.span->length; });
  return estimates;
}

// Reuses of one length often come from one kind of work, such as a repeated scan, which is unlike
// the traffic around it. Their counts together show that, though each is too noisy to.
double correction_for(std::span<const Estimate> peers) {
  Estimate sum;
  for (const Estimate& each : peers) {
    const double weight = each.span->sample->weight;
    sum.model += weight * each.model;
    sum.count += weight * each.count;
    sum.variance += weight * weight * each.variance;
    sum.unseen += weight * each.unseen;
  }
  if (sum.model <= 0) return 1;
  const double of_model = std::pow(kModelError * sum.model, 2);
  const double of_count = sum.variance + (sum.unseen * sum.unseen);
  return std::lerp(1.0, sum.count / sum.model, of_model / (of_model + of_count));
}

}  // namespace

std::vector<Reuse> measure_reuses(std::span<const Sample* const> samples, int64_t since,
                                  const Ruler& ruler) {
  const std::vector<Span> spans = spans_of(samples, ruler);
  const std::vector<Estimate> estimates = estimate_distances(spans, since);
  std::vector<Reuse> reuses;
  reuses.reserve(estimates.size());
  for (std::span<const Estimate> rest = estimates; !rest.empty();) {
    const std::span<const Estimate> peers = rest.first(std::min(rest.size(), kPeers));
    rest = rest.subspan(peers.size());
    const double correction = correction_for(peers);
    for (const Estimate& each : peers) {
      const Sample& sample = *each.span->sample;
      const double margin = kMargin * std::sqrt(each.variance);
      const double distance =
          std::clamp(each.model * correction, each.count - margin, each.count + margin);
      reuses.push_back({std::max<double>(distance, ruler.size_of(sample)), sample.weight,
                        sample.end.outcome == Outcome::kHit});
    }
  }
  return reuses;
}

}  // namespace magazine::internal::profiler
