// Random calls, against a map of what each key last had.

#include <array>
#include <atomic>
#include <chrono>
#include <future>
#include <map>
#include <mutex>
#include <optional>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "disk/rig.h"
#include "support/fake_clock.h"
#include "support/hook_settings.h"
#include "support/seed.h"

namespace magazine::test::on_disk {
namespace {

// One thread. With a sound and roomy disk nothing may be lost either.
class DiskModel {
 public:
  enum class Device : uint8_t { kSound, kSmallAndFailing };

  DiskModel(uint64_t seed, Device device) : random_(seed), is_sound_(device == Device::kSound) {
    restart();
  }

  int hits() const { return hits_; }

  void step() {
    const int key = below(kKeys);
    Cache<std::string>& cache = life_->cache;
    switch (const int choice = below(100); choice / 10) {
      case 0:
      case 1:
        return void(cache.put(key, new_item(key)));
      case 2:
        if (choice < 25) return cache.erase(key), void(rows_.erase(key));
        if (choice < 28) return void(cache.update(key, [&](auto*) { return new_item(key); }));
        return invalidate(below(kTags));
      case 3:
        if (choice < 33) return life_->disk.flush().IgnoreError();
        if (choice < 36) return void(cache.shrink(static_cast<uint64_t>(below(3))));
        if (choice < 38) return pass_an_hour();
        if (choice < 39) return restart();
        if (below(4) == 0) cache.clear(), rows_.clear();
        return;
      default:
        return load(key);
    }
  }

 private:
  static constexpr int kKeys = 24;
  static constexpr int kTags = 6;

  struct Row {
    std::string text;
    std::vector<Key> tags;
    int expires_at = INT32_MAX;
  };

  int below(int bound) { return static_cast<int>(random_() % static_cast<uint64_t>(bound)); }

  // Each age ends in a half hour, which the wall clock does not use up during restarts.
  Item<std::string> new_item(int key) {
    Item<std::string> item{.value = text_for(++versions_, 8 + static_cast<size_t>(below(300)))};
    while (below(2) == 0) item.tags.emplace_back(below(kTags));
    rows_[key] = {item.value, item.tags};
    if (const int whole_hours = below(12); whole_hours < 3) {
      item.max_age = std::chrono::minutes((60 * whole_hours) + 30);
      rows_[key].expires_at = hour_ + whole_hours + 1;
    }
    return item;
  }

  void invalidate(int tag) {
    life_->pool.invalidate(tag);
    std::erase_if(rows_,
                  [tag](auto& row) { return std::ranges::count(row.second.tags, Key(tag)); });
  }

  void pass_an_hour() {
    clock_.advance(std::chrono::hours(1));
    ++hour_;
    std::erase_if(rows_, [this](const auto& row) { return row.second.expires_at <= hour_; });
  }

  void load(int key) {
    const std::string expected = rows_.contains(key) ? rows_[key].text : kNowhere;
    const bool was_in_memory = life_->cache.contains(key);
    bool has_loaded = false;
    const auto entry = life_->cache.load(key, [&] { return has_loaded = true, new_item(key); });
    if (is_sound_ || !has_loaded) {
      ASSERT_EQ(has_loaded ? kNowhere : entry->value(), expected) << "key " << key;
    }
    if (!has_loaded && !was_in_memory) ++hits_;
  }

  // Its times are too long or too slight to matter, but each changes what is saved of an entry.
  CacheOptions any_options() {
    const auto long_or_never = [this] {
      return below(2) == 0 ? Duration(std::chrono::years(100)) : Duration::infinite();
    };
    return {.max_count = static_cast<uint64_t>(1 + below(8)),
            .policy = below(2) == 0 ? Policy::kLru : Policy::kAdaptive,
            .max_age = long_or_never(),
            .max_idle = long_or_never(),
            .refresh_after = long_or_never(),
            .jitter = 0.01 * below(2)};
  }

  void restart() {
    life_.reset();
    const uint64_t max_bytes = uint64_t{4096} << (is_sound_ ? 18 : below(3));
    is_opening_ = true;
    life_.emplace(folder_, LifeOptions{.pool = {.clock = clock_.reader()},
                                       .cache = any_options(),
                                       .disk = {.max_bytes = max_bytes, .compress = below(2) == 0},
                                       .attach = {.preload = below(2) == 0}});
    is_opening_ = false;
  }

  std::mt19937_64 random_;
  const bool is_sound_;
  std::map<int, Row> rows_;
  int versions_ = 0;
  int hour_ = 0;
  int hits_ = 0;
  FakeClock clock_;
  std::atomic<bool> is_opening_{false};
  std::atomic<int> calls_{0};
  const Interception faults_{
      [this](SystemCall /*call*/) { return is_sound_ || is_opening_ || ++calls_ % 11 ? 0 : EIO; }};
  const ScratchFolder folder_;
  std::optional<Life> life_;
};

void run_model(DiskModel::Device device) {
  DiskModel model(seed(), device);
  for (int step = 0; step < scaled(5000) && !testing::Test::HasFailure(); ++step) model.step();
  EXPECT_GT(model.hits(), 100);
}

TEST(DiskAgainstAModel, HasTheLastValueOfEveryKey) { run_model(DiskModel::Device::kSound); }

TEST(DiskAgainstAModel, HasNoOtherValueWhenItIsSmallAndFailing) {
  run_model(DiskModel::Device::kSmallAndFailing);
}

TEST(DiskAgainstAModel, HasNoOtherValueWhenHashesCollide) {
  const uint64_t mask = internal::hooks::hash_mask.exchange(0xc000'0000'0000'0002);
  run_model(DiskModel::Device::kSmallAndFailing);
  internal::hooks::hash_mask = mask;
}

// Several threads, as the clients of a database. A writer changes a row and then tells the cache.
// A load that begins after that must not give an earlier version.
class SharedRows {
 public:
  void work(Life& life, uint64_t seed, int steps) {
    std::mt19937_64 random(seed);
    for (int step = 0; step < steps; ++step) {
      const size_t key = random() % rows_.size();
      const uint64_t choice = random() % 100;
      if (choice < 15) {
        write(life, key, choice);
      } else if (choice == 15) {
        life.disk.flush().IgnoreError();
      } else {
        const int settled = rows_.at(key).settled;
        ASSERT_GE(std::stoi(choice < 30 ? read_async(life, key) : read(life, key)), settled);
      }
    }
  }

 private:
  struct Row {
    std::mutex writing;
    std::atomic<int> version{0};
    std::atomic<int> settled{0};  // The last that the cache has been told of.
  };

  Item<std::string> item(size_t key) {
    return {.value = std::to_string(rows_.at(key).version), .tags = {Key(key % 5)}};
  }

  void write(Life& life, size_t key, uint64_t choice) {
    Row& row = rows_.at(key);
    const std::lock_guard lock(row.writing);
    ++row.version;
    if (choice < 6) {
      life.cache.put(key, item(key));
    } else if (choice < 11) {
      life.cache.erase(key);
    } else if (choice < 14) {
      life.pool.invalidate(key % 5);
    } else {
      life.cache.clear();
    }
    row.settled = row.version.load();
  }

  std::string read(Life& life, size_t key) {
    return life.cache.load(key, [&] { return item(key); }, std::chrono::minutes(10))->value();
  }

  std::string read_async(Life& life, size_t key) {
    const auto result = std::make_shared<std::promise<std::string>>();
    life.cache.load_async(
        key, [this, key](Promise<std::string> promise) { promise.set_value(item(key)); },
        [result](absl::StatusOr<Entry<std::string>> entry) { result->set_value(entry->value()); });
    return result->get_future().get();
  }

  std::array<Row, 16> rows_;
};

TEST(DiskAgainstAModel, GivesRacingThreadsNothingStaleAcrossRestarts) {
  const ScratchFolder folder;
  SharedRows rows;
  uint64_t hits = 0;
  for (uint32_t run = 0; run < 6; ++run) {
    const ForcedStripes stripes(run % 3);
    Life life(
        folder,
        {.pool = {.max_bytes = 1 << 20}, .cache = {.max_count = 4}, .disk = {.max_bytes = 8192}});
    std::vector<std::jthread> threads;
    threads.reserve(4);
    for (uint64_t thread = 0; thread < 4; ++thread) {
      threads.emplace_back(
          [&, own = seed() + (4 * uint64_t{run}) + thread] { rows.work(life, own, scaled(1000)); });
    }
    threads.clear();
    hits += life.disk.stats().hits;
    EXPECT_EQ(life.disk.stats().last_error, "");
  }
  EXPECT_GT(hits, 1000);
}

}  // namespace
}  // namespace magazine::test::on_disk
