// Loads many keys with one call of a loader.
//
// A batch ends all the loads that it leads before it waits for any that it has joined, so batches
// that overlap never wait for each other in a circle. Nor does it run on_remove, a destructor or a
// `done` while it leads any, since those may load another of its keys.

#include <cstddef>
#include <list>
#include <span>
#include <type_traits>
#include <unordered_map>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "base/exception_status.h"
#include "cache/callback_frame.h"
#include "cache/disposal.h"
#include "cache/load.h"
#include "cache/refresh.h"
#include "magazine/entry.h"
#include "magazine/internal/loading.h"

namespace magazine::internal {
namespace {

// Twice the mean, since hefts differ.
constexpr size_t kVictimsPerKey = 2;

// A key that missed, or is due for a refresh.
struct Passage {
  Passage(CacheCore& cache, const KeyArg& key, size_t its_position)
      : load(cache, key, Pilot::kThisThread), waiter(cache.flights), position(its_position) {}

  Load load;
  Waiter waiter;
  const size_t position;
  bool is_refresh = false;
};

class BatchLoad {
 public:
  BatchLoad(CacheCore& cache, std::span<const Key> keys, Batch& batch, std::source_location site)
      : keep_(cache), keys_(keys), batch_(batch), site_(site), repeated_at_(keys.size()) {}

  ~BatchLoad() { stop_leading(); }

  void run(Duration timeout) {
    const std::vector<Lookup> unserved = look_up_all();
    if (unserved.empty()) return;
    victims_.resize(kVictimsPerKey * unserved.size());
    put_off_.slots = victims_;
    put_off_callbacks(
        [&] {
          for (const Lookup& lookup : unserved) board(lookup);
        },
        put_off_);
    if (!led_.empty()) lead();
    stop_leading();
    const Deadline deadline = deadline_after(timeout);
    for (Passage& passage : joined_) {
      give(passage.position, attempt([&] { return passage.load.wait(passage.waiter, deadline); }));
    }
  }

 private:
  struct Lookup {
    size_t position;
    Node* present;  // The batch's result holds it.
  };

  // Returns the keys that need a load, each once.
  std::vector<Lookup> look_up_all() {
    std::vector<Lookup> unserved;
    std::unordered_map<KeyView, size_t, KeyViewHash> first_at;
    for (size_t position = 0; position < keys_.size(); ++position) {
      const Lookup lookup = look_up(position);
      if (lookup.present != nullptr && !is_refresh_due(keep_.cache(), *lookup.present)) continue;
      const auto [found, is_new] =
          first_at.try_emplace(KeyArg(keys_[position]).view(), unserved.size());
      if (is_new) {
        unserved.push_back(lookup);
        continue;
      }
      Lookup& first = unserved[found->second];
      repeated_at_[position] = std::exchange(repeated_at_[first.position], position);
      if (lookup.present == nullptr) first.present = nullptr;  // It has left since.
    }
    return unserved;
  }

  Lookup look_up(size_t position) {
    const KeyArg key(keys_[position], site_);
    CacheCore& cache = keep_.cache();
    const Pin hit = find(cache, key.view().bytes, key.view().form, key.hash(), site_);
    if (hit.node != nullptr) {
      batch_.give(position, Ref{hit.node, hit.hold, hit.node->value(cache.type)});
    }
    return {position, hit.node};
  }

  void board(Lookup lookup) {
    std::list<Passage> one;  // So that nothing can fail after it has boarded.
    Passage& passage =
        one.emplace_back(keep_.cache(), KeyArg(keys_[lookup.position], site_), lookup.position);
    if (lookup.present != nullptr) {
      passage.is_refresh = true;
      passage.load.board_refresh(*lookup.present);
    } else if (const Ref cached = passage.load.board(passage.waiter); cached.node != nullptr) {
      return give(lookup.position, cached);
    }
    if (passage.load.is_leading()) return led_.splice(led_.end(), one);
    if (!passage.is_refresh) joined_.splice(joined_.end(), one);
  }

  void lead() {
    if (const absl::Status failure = fetch(); !failure.ok()) {
      for (Passage& passage : led_) passage.load.fail(failure);
      for (Passage& passage : led_) give_failure(passage, failure);
      return;
    }
    size_t result = 0;
    for (Passage& passage : led_) {
      const auto construct = [&](void* place, Terms& terms) {
        return batch_.construct(result, place, terms);
      };
      give_failure(passage, attempt([&] { return passage.load.make(construct); }));
      ++result;
    }
    put_off_callbacks(
        [this] {
          for (Passage& passage : led_) publish(passage);
        },
        put_off_);
  }

  void publish(Passage& passage) {
    if (!passage.load.is_leading()) return;
    const auto loaded = attempt([&] { return absl::StatusOr<Ref>(passage.load.publish(site_)); });
    loaded.ok() ? give(passage.position, loaded) : give_failure(passage, loaded.status());
  }

  void stop_leading() noexcept {
    for (Passage& passage : led_) {
      if (passage.load.is_leading()) passage.load.fail({cut_short_by_, ""});
    }
    for (Node* victim : std::exchange(victims_, {})) {
      if (victim != nullptr) dispose(*victim);
    }
    dispose(put_off_.disposals);
    put_off_.replies.send();
    led_.clear();
  }

  absl::Status fetch() {
    std::vector<Key> wanted;
    wanted.reserve(led_.size());
    for (const Passage& passage : led_) wanted.push_back(keys_[passage.position]);
    return attempt([&] {
      const LoadTimer timer(keep_.cache());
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

  void give_failure(const Passage& passage, const absl::Status& status) {
    if (status.ok()) return;
    const absl::StatusOr<Ref> cached = attempt([&]() -> absl::StatusOr<Ref> {
      return passage.is_refresh ? passage.load.find_fallback() : Ref{};
    });
    give(passage.position, cached.ok() && cached->node != nullptr ? cached : status);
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
  std::list<Passage> joined_;
  std::list<Passage> led_;
  std::vector<Node*> victims_;
  Backlog put_off_;
  absl::StatusCode cut_short_by_ = absl::StatusCode::kAborted;
};

}  // namespace

void load_many(CacheCore& cache, std::span<const Key> keys, Batch& batch, Duration timeout,
               std::source_location site) {
  BatchLoad(cache, keys, batch, site).run(timeout);
}

}  // namespace magazine::internal
