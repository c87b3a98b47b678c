// One kind of request on a full pool, in turns that alternate with another process's.

#include <atomic>
#include <chrono>
#include <thread>
#include <vector>

#include "../monitor/child.h"
#include "scenarios.h"

namespace magazine::bench::pages {
namespace {

constexpr std::chrono::milliseconds kTurn{40};
constexpr uint64_t kRequestsPerLook = 32;

template <class V>
class Turns {
 public:
  Turns(Request request, const Sizes& sizes) : request_(request) {
    std::mt19937_64 random(1);
    for (size_t& size : sizes_) size = sizes.draw(random);
    // Those that hit or overwrite keep well within the limit.
    const uint64_t bytes = request == Request::kInsert ? 2 * kLimit : kLimit / 2;
    for (uint64_t written = 0; written < bytes; ++keys_) {
      put(cache_, keys_, size_for(keys_));
      written += size_for(keys_);
    }
    next_ = keys_;
  }

  double take(int threads) {
    const uint64_t first = next_;
    const auto start = std::chrono::steady_clock::now();
    const auto work = [&] {
      while (std::chrono::steady_clock::now() - start < kTurn) {
        const uint64_t from = next_.fetch_add(kRequestsPerLook);
        for (uint64_t number = from; number < from + kRequestsPerLook; ++number) serve(number);
      }
    };
    {
      std::vector<std::jthread> workers(static_cast<size_t>(threads));
      for (std::jthread& worker : workers) worker = std::jthread(work);
    }
    const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
    return static_cast<double>(next_ - first) / time.count();
  }

 private:
  size_t size_for(uint64_t number) const { return sizes_[number % sizes_.size()]; }

  void serve(uint64_t number) {
    const uint64_t cached = ((number * 0x9e3779b97f4a7c15 >> 32) * keys_) >> 32;
    if (request_ != Request::kHit) {
      return put(cache_, request_ == Request::kInsert ? number : cached, size_for(number));
    }
    const Entry<V> entry = cache_.hold(cached);
    asm volatile("" : : "r"(*entry->data()), "r"(entry->size()));
  }

  const Request request_;
  Pool pool_{{.max_bytes = kLimit}};
  Cache<V> cache_ = pool_.cache<V>();
  std::vector<size_t> sizes_ = std::vector<size_t>(65'521);
  uint64_t keys_ = 0;
  std::atomic<uint64_t> next_ = 0;
};

}  // namespace

template <class V>
void take_turns(Request request, const Sizes& sizes, int threads) {
  Turns<V> turns(request, sizes);
  turns.take(threads);
  while (Child::answer(turns.take(threads))) {
  }
}

template void take_turns<Bytes>(Request, const Sizes&, int);
template void take_turns<std::string>(Request, const Sizes&, int);

}  // namespace magazine::bench::pages
