// A fixed number of samples, with an index of those whose keys are being watched.
//
// Adding a sample and ending a watch take no lock and wait for nobody, so a thread that is
// descheduled here keeps one place and one way, and no more. A place goes round these states:
//
//   kFree     anyone may take it, by CAS
//   kFilling  its taker alone touches it
//   kOpen     its Start may be read; whoever has claimed its way may write the rest
//   kEnded    all of it may be read
//
// Only the *reviewer*, of which the caller allows one at a time, reads samples or frees them.
//
// The index has a bucket of ways for each word of the engine's KeyFilter. A way names a key and an
// open sample. It is *claimed* by a CAS to kClaimed, which makes one thread the owner of both. A
// touch that finds the way claimed passes unseen, which matters little: it took another touch of
// that key, or its thinning out, at that very moment.

#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "profiler/sample.h"

namespace magazine::internal::profiler {

class SampleTable {
 public:
  static constexpr uint32_t kPlaces = 30 * 1024;

  struct WatchedKey {
    KeyFilter::Spot spot;
    uint32_t key;     // As in Start.
    uint64_t clears;  // Of its cache. Only the low bits are kept.
  };

  // What a touch does to a sample that is watching its key.
  struct Update {
    End end = {};
    std::optional<float> heft = std::nullopt;
    std::optional<float> evicted_after = std::nullopt;
  };
  using Updater = absl::FunctionRef<Update(const Start& start, bool was_cleared)>;

  explicit SampleTable(KeyFilter& filter) : filter_(filter) {}

  // These lose the sample if there is no room.
  void add_ended(const Sample& sample);
  void add_open(const Sample& sample, const WatchedKey& key);

  void update_watches(const WatchedKey& key, Updater updater);

  uint32_t size() const { return size_; }

  // The rest is for the reviewer.

  std::optional<Sample> read(uint32_t place);
  void set_weight(uint32_t place, float weight) { samples_[place].weight = weight; }

  // For a place that read() has found in use. It stays if another thread has claimed it.
  void try_free(uint32_t place);

 private:
  enum class Stage : uint8_t { kFree, kFilling, kOpen, kEnded };

  // With every sample open, about one in thirty finds its bucket full. Usually none does.
  static constexpr size_t kWays = 8;
  using Way = std::atomic<uint64_t>;

  std::optional<uint32_t> take_place();
  void free_place(uint32_t place);
  Way* bucket_of(KeyFilter::Spot spot) { return &ways_[spot.word * kWays]; }
  void publish(Way& way, uint64_t watch, KeyFilter::Spot spot);
  void tidy_filter(KeyFilter::Spot spot);

  KeyFilter& filter_;
  alignas(64) std::atomic<uint32_t> size_{0};
  std::atomic<uint32_t> cursor_{0};  // Relaxed: it is only where the next search starts.
  alignas(64) std::array<Way, KeyFilter::kWords * kWays> ways_{};
  std::array<std::atomic<Stage>, kPlaces> stages_{};
  std::array<Sample, kPlaces> samples_;
  std::array<uint16_t, kPlaces> way_numbers_{};  // Of the open ones.
  static_assert(KeyFilter::kWords * kWays <= UINT16_MAX + 1);
};

}  // namespace magazine::internal::profiler
