#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <mutex>

#include "absl/container/flat_hash_map.h"
#include "benchmark/benchmark.h"

namespace magazine::bench {

// The baseline: one mutex around a list and a map, with counted references.
template <class K>
class MutexLru {
 public:
  explicit MutexLru(size_t capacity) : capacity_(capacity) {}

  // Returns whether it hit.
  bool get_or_create(const K& key, uint64_t value) {
    std::unique_lock lock(mutex_);
    const auto [found, created] = map_.try_emplace(key);
    if (created) {
      found->second = order_.insert(order_.begin(), Item{key, value});
    } else {
      order_.splice(order_.begin(), order_, found->second);
    }
    Item& item = *found->second;
    ++item.references;
    while (order_.size() > capacity_ && order_.back().references == 0) {
      map_.erase(order_.back().key);
      order_.pop_back();
    }
    lock.unlock();

    benchmark::DoNotOptimize(uint64_t{item.value});

    lock.lock();
    --item.references;
    return !created;
  }

 private:
  struct Item {
    K key;
    uint64_t value = 0;
    uint32_t references = 0;
  };

  const size_t capacity_;
  std::mutex mutex_;
  std::list<Item> order_;
  absl::flat_hash_map<K, typename std::list<Item>::iterator> map_;
};

}  // namespace magazine::bench
