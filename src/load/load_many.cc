// Loads many keys with one call of a loader.
//
// A batch ends all the loads that it leads before it waits for any that it has joined, so batches
// that overlap never wait for each other in a circle. Nor does it run on_remove, a destructor or a
// `done` while it leads any, since those may load another of its keys.

#include <cstddef>
#include <list>
#include <optional>
#include <span>
#include <type_traits>
#include <unordered_map>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "base/exception_status.h"
#include "dispose/callback_frame.h"
#include "dispose/disposal.h"
#include "load/load.h"
#include "load/refresh.h"
#include "magazine/entry.h"
#include "magazine/internal/loading.h"
#include "magazine/internal/many_keys.h"

namespace magazine::internal {
namespace {

// A key that missed, or is due for a refresh.
struct KeyLoad {
  KeyLoad(CacheCore& cache, const KeyArg& key, size_t its_position)
      : load(cache, key, EndedBy::kThisThread), position(its_position) {}

  Load load;
  const size_t position;
  bool is_refresh = false;
};

class BatchLoad {
 public:
  BatchLoad(CacheCore& cache, std::span<const Key> keys, Batch& batch, std::source_location site)
      : keep_(cache), keys_(keys), batch_(batch), site_(site), repeated_at_(keys.size()) {}

  ~BatchLoad() { stop_leading(); }

  void run(Duration timeout) {
    std::optional<Deadline> deadline;
    for (std::vector<Lookup> unserved = look_up_all(); !unserved.empty(); is_again_ = true) {
      put_off_callbacks(
          [&] {
            for (const Lookup& lookup : unserved) begin(lookup);
          },
          put_off_);
      if (keep_.cache().tier() != nullptr) restore();
      if (!led_.empty()) lead();
      stop_leading();
      if (!deadline) deadline = deadline_after(timeout);
      unserved.clear();
      wait_for_joined(*deadline, unserved);
    }
  }

 private:
  struct Lookup {
    size_t position;
    Node* present;  // The batch's result holds it.
  };

  // `outdated` has room for those that must be loaded again.
  void wait_for_joined(Deadline deadline, std::vector<Lookup>& outdated) {
    for (KeyLoad& each : joined_) {
      const absl::StatusOr<Ref> outcome = attempt([&] { return each.load.wait(deadline); });
      const bool loads_again = outcome.ok() && outcome->node == nullptr;
      loads_again ? outdated.push_back({each.position, nullptr}) : give(each.position, outcome);
    }
    joined_.clear();
  }

  // Returns the keys that need a load, each once.
  std::vector<Lookup> look_up_all() {
    std::vector<Lookup> unserved;
    std::unordered_map<KeyView, size_t, KeyViewHash> first_at;
    const auto look_up = [&](size_t position, const KeyArg& key) {
      CacheCore& cache = keep_.cache();
      const Pin hit = find(cache, PackedKey(key.view()), key.hash(), site_);
      if (hit.node != nullptr) {
        batch_.give(position, Ref{hit.node, hit.hold, hit.node->value(cache.type)});
        if (!is_refresh_due(cache, *hit.node)) return;
      }
      const Lookup lookup{position, hit.node};
      const auto [found, is_new] = first_at.try_emplace(key.view(), unserved.size());
      if (is_new) return unserved.push_back(lookup);
      Lookup& first = unserved[found->second];
      repeated_at_[position] = std::exchange(repeated_at_[first.position], position);
      if (lookup.present == nullptr) first.present = nullptr;  // It has left since.
    };
    for_each_key_prefetched(keep_.cache(), keys_, site_, look_up);
    return unserved;
  }

  void begin(Lookup lookup) {
    std::list<KeyLoad> one;  // So that nothing can fail after it has begun.
    KeyLoad& each =
        one.emplace_back(keep_.cache(), KeyArg(keys_[lookup.position], site_), lookup.position);
    if (is_again_) each.load.join_any();
    if (lookup.present != nullptr) {
      each.is_refresh = true;
      each.load.begin_refresh(*lookup.present);
    } else if (const Ref cached = each.load.begin(); cached.node != nullptr) {
      return give(lookup.position, cached);
    }
    if (each.load.is_leading()) return led_.splice(led_.end(), one);
    if (!each.is_refresh) joined_.splice(joined_.end(), one);
  }

  // Ends the loads that the tier can answer, so that the loader gets only the rest.
  void restore() {
    for (auto next = led_.begin(); next != led_.end();) {
      const auto each = next++;
      if (each->is_refresh) continue;
      const auto is_restored = attempt([&] { return absl::StatusOr<bool>(each->load.restore()); });
      if (is_restored.ok() && !*is_restored) continue;
      give_failure(*each, is_restored.status());
      put_off_callbacks([&] { publish(*each); }, put_off_);
      restored_.splice(restored_.end(), led_, each);
    }
  }

  void lead() {
    if (const absl::Status failure = fetch(); !failure.ok()) {
      for (KeyLoad& each : led_) each.load.fail(failure);
      for (KeyLoad& each : led_) give_failure(each, failure);
      return;
    }
    size_t result = 0;
    for (KeyLoad& each : led_) {
      const auto construct = [&](void* place, Terms& terms) {
        return batch_.construct(result, place, terms);
      };
      const absl::Status status = attempt([&] { return each.load.make(construct); });
      if (!status.ok()) put_off_callbacks([&] { give_failure(each, status); }, put_off_);
      ++result;
    }
    put_off_callbacks(
        [this] {
          for (KeyLoad& each : led_) publish(each);
        },
        put_off_);
  }

  void publish(KeyLoad& each) {
    each.load.stop_counting_draft();  // Or the batch would make room for its values twice.
    if (!each.load.is_leading()) return;
    const auto loaded = attempt([&] { return absl::StatusOr<Ref>(each.load.publish(site_)); });
    loaded.ok() ? give(each.position, loaded) : give_failure(each, loaded.status());
  }

  void stop_leading() noexcept {
    for (KeyLoad& each : led_) {
      if (each.load.is_leading()) each.load.fail({cut_short_by_, ""});
    }
    dispose(put_off_.disposals);
    put_off_.replies.send();
    restored_.clear();
    led_.clear();
  }

  absl::Status fetch() {
    std::vector<Key> wanted;
    wanted.reserve(led_.size());
    for (const KeyLoad& each : led_) wanted.push_back(keys_[each.position]);
    return attempt([&] {
      const LoadTimer timer(led_.front().load);
      const absl::StatusOr<size_t> results = batch_.fetch(wanted);
      if (!results.ok() || *results == wanted.size()) return results.status();
      return absl::InternalError(absl::StrCat("magazine: the batch loader was given ",
                                              wanted.size(), " keys, and returned ", *results,
                                              " values"));
    });
  }

  // So that an exception fails only the keys that the step was for.
  template <class Step>
  std::invoke_result_t<Step> attempt(Step step) {
    try {
      return step();
    } catch (...) {
      if (!is_cancellation()) return current_exception_as_status("the batch loader");
      cut_short_by_ = absl::StatusCode::kCancelled;
      throw;
    }
  }

  void give_failure(const KeyLoad& each, const absl::Status& status) {
    if (status.ok()) return;
    const absl::StatusOr<Ref> cached = attempt([&]() -> absl::StatusOr<Ref> {
      return each.is_refresh ? each.load.find_fallback() : Ref{};
    });
    give(each.position, cached.ok() && cached->node != nullptr ? cached : status);
  }

  void give(size_t first, const absl::StatusOr<Ref>& outcome) {
    batch_.give(first, outcome);
    for (size_t next = repeated_at_[first]; next != 0; next = repeated_at_[next]) {
      batch_.give(next,
                  attempt([&] { return outcome.ok() ? share(*outcome->node, site_) : outcome; }));
    }
  }

  const KeepAlive keep_;
  const std::span<const Key> keys_;
  Batch& batch_;
  const std::source_location site_;
  std::vector<size_t> repeated_at_;  // Links the positions that share a load, and ends in 0.
  std::list<KeyLoad> joined_;
  std::list<KeyLoad> led_;
  std::list<KeyLoad> restored_;  // They have ended, but their `done` callbacks have yet to run.
  Backlog put_off_;
  bool is_again_ = false;
  absl::StatusCode cut_short_by_ = absl::StatusCode::kAborted;
};

}  // namespace

void load_many(CacheCore& cache, std::span<const Key> keys, Batch& batch, Duration timeout,
               std::source_location site) {
  BatchLoad(cache, keys, batch, site).run(timeout);
}

}  // namespace magazine::internal
