// A correct, busy program, for ThreadSanitizer. Values are plain memory: written by constructors,
// read by holders, and written again by callbacks and destructors on whichever thread evicts them.
// Only the library orders those accesses, so any edge that the sanitizer cannot see is reported.

#include <magazine/pool.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "check.h"

namespace {

struct Document {
  explicit Document(uint64_t number) : id(number), words(8, number) {}
  Document(const Document&) = default;
  ~Document() { words.assign(words.size(), 0); }

  uint64_t id;
  std::vector<uint64_t> words;
};

using Documents = magazine::Cache<Document>;

void read(const magazine::Entry<Document>& entry, uint64_t id) {
  if (entry) check(entry->id == id && entry->words.back() == id);
}

void configure(Documents& cache) {
  const auto weight = std::make_shared<uint64_t>(3);
  cache.weigh_with([weight](const Document& value) { return *weight * value.words.size(); });
  cache.on_remove(
      [weight](const magazine::Key&, Document& value, magazine::Cause) { value.id = *weight; });
}

void rare_step(magazine::Pool& pool, Documents& cache, uint64_t choice) {
  switch (choice % 6) {
    case 0:
      pool.shrink(8, magazine::Held::kSkip);
      break;
    case 1:
      cache.every([](const magazine::EntryView& view) {
        check(view.value<Document>().words.back() == view.value<Document>().id);
      });
      break;
    case 2:
      for (const magazine::Leak& leak : pool.audit().leaks) check(!leak.key.empty());
      break;
    case 3:
      check(pool.stats().hits < UINT64_MAX);
      break;
    case 4:
      configure(cache);
      break;
    default:
      read(cache.cache().emplace(choice, choice), choice);
  }
}

void work(magazine::Pool& pool, Documents& cache, uint64_t seed) {
  std::mt19937_64 random(seed);
  for (int step = 0; step < 10'000; ++step) {
    const uint64_t id = random() % 200;
    // Keys of many lengths, so that nodes of several sizes are freed and used again.
    const std::string key = std::string(id % 70, 'k') + std::to_string(id);
    const uint64_t choice = random() % 100;
    if (choice < 40) {
      read(cache.hold(key), id);
    } else if (choice < 70) {
      read(cache.emplace(key, id).share(), id);
    } else if (choice < 80) {
      const auto loaded = cache.load(key, [id] { return Document(id); }, std::chrono::minutes(5));
      check(loaded.ok());
      read(*loaded, id);
    } else if (choice < 86) {
      read(cache.put(key, Document(id)), id);
    } else if (choice < 90) {
      cache.erase(key);
    } else if (choice < 94) {
      cache.hold(key).remove();
    } else if (choice < 99) {
      read(cache.peek(key), id);
    } else {
      rare_step(pool, cache, random());
    }
  }
}

// One thread sets a callback and the other destroys it. The turn is relaxed, and so orders nothing.
void replace_callbacks_in_turn(Documents& cache) {
  std::atomic<int> turn{0};
  const auto take_turns = [&](int first, const auto& step) {
    for (int mine = first; mine < 8; mine += 2) {
      while (turn.load(std::memory_order_relaxed) != mine) std::this_thread::yield();
      step();
      turn.store(mine + 1, std::memory_order_relaxed);
    }
  };
  const std::jthread setter([&] { take_turns(0, [&] { configure(cache); }); });
  take_turns(1, [&] { cache.on_remove(nullptr); });
}

}  // namespace

int main() {
  magazine::Pool pool({.max_count = 96});
  auto recent = pool.cache<Document>("recent");
  auto frequent = pool.cache<Document>("frequent", {.policy = magazine::Policy::kAdaptive});
  replace_callbacks_in_turn(recent);
  configure(recent);
  configure(frequent);

  // Threads come and go while others work, and so inherit each other's state.
  std::vector<std::jthread> lanes(6);
  for (uint64_t lane = 0; lane < lanes.size(); ++lane) {
    lanes[lane] = std::jthread([&, lane] {
      for (uint64_t round = 0; round < 3; ++round) {
        std::jthread([&] {
          work(pool, lane % 2 == 0 ? recent : frequent, 3 * lane + round);
        }).join();
      }
    });
  }
  lanes.clear();

  check(pool.stats().evictions > 0);
  check(pool.close().clean());
}
