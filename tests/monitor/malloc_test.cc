// The monitor on real memory. CTest runs these under each malloc. See folder.cmake.

#include <dlfcn.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "base/allocator.h"
#include "magazine/bytes.h"
#include "magazine/memory_monitor.h"
#include "magazine/pool.h"
#include "monitor/comes_true.h"
#include "monitor/fake_root.h"

namespace magazine::test {
namespace {

uint64_t resident_now() {
  uint64_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * static_cast<uint64_t>(sysconf(_SC_PAGESIZE));
}

bool is_loaded(const char* symbol) { return dlsym(RTLD_DEFAULT, symbol) != nullptr; }

class Malloc : public testing::Test, public FakeRoot {
 protected:
  void SetUp() override {
    internal::trim_allocator();
    before = resident_now();
  }

  // It finds no container, and allows the process this much more than it had at the start.
  MemoryMonitorOptions allowing(uint64_t mebibytes) const {
    return {.max_resident = before + (mebibytes * kMebibyte), .root = path() / "empty"};
  }

  // Frees nearly 128 MiB. The blocks that stay keep malloc from giving the rest back unasked, but
  // mimalloc gives back only whole segments at another thread's word.
  void leave_memory_with_malloc() {
    const size_t apart = is_loaded("mi_malloc") ? 8192 : 128;
    std::vector<std::string> blocks(8192, std::string(16 << 10, 'b'));
    for (size_t i = apart; i <= blocks.size(); i += apart)
      kept_.push_back(std::move(blocks[i - 1]));
  }

  uint64_t before = 0;
  Cache<std::string> cache{{.max_bytes = kNoLimit}};

 private:
  std::vector<std::string> kept_;
};

TEST_F(Malloc, WhatItHasFreeIsGivenBackBeforeAnythingIsEvicted) {
  for (int key = 0; key < 16; ++key) cache.put(key, std::string(kMebibyte / 4, 'v'));
  leave_memory_with_malloc();
  const MemoryMonitorOptions options = allowing(80);
  ASSERT_GT(resident_now(), options.max_resident);
  const MemoryMonitor monitor(cache, options);
  EXPECT_LT(resident_now(), options.max_resident);
  EXPECT_EQ(cache.count(), 16U);
}

TEST_F(Malloc, ItsWasteIsReportedUntilItIsGivenBack) {
  cache.set_max_heft(kMebibyte);  // So the monitor has no reason to trim.
  const MemoryMonitor monitor(cache, allowing(100'000));
  const auto waste = [&] { return monitor.status().malloc_waste; };
  leave_memory_with_malloc();
  if (is_loaded("mi_malloc")) {
    EXPECT_TRUE(comes_true([&] { return waste() == 0; }));  // It does not tell.
    return;
  }
  EXPECT_TRUE(comes_true([&] { return waste() > 100 * kMebibyte; }));
  EXPECT_GT(cache.stats().memory->malloc_waste, 100 * kMebibyte);
  EXPECT_LT(waste(), resident_now());
  internal::trim_allocator();
  EXPECT_TRUE(comes_true([&] { return waste() < before + (16 * kMebibyte); }));
}

TEST_F(Malloc, ThePoolsOwnPagesAreNotItsWaste) {
  Cache<Bytes> pages({.max_bytes = 128 * kMebibyte});
  const MemoryMonitor monitor(pages, allowing(100'000));
  leave_memory_with_malloc();
  const std::string value(kMebibyte / 16, 'v');
  for (int key = 0; key < 1600; ++key) pages.put(key, value);
  internal::trim_allocator();
  const uint64_t little = before + (16 * kMebibyte);
  EXPECT_TRUE(comes_true([&] { return monitor.status().malloc_waste < little; }));
  EXPECT_TRUE(comes_true([&] { return pages.stats().memory->malloc_waste < little; }));
  EXPECT_GT(pages.stats().own_pages, 100 * kMebibyte);
}

// Returns the most that was resident. A few small entries stay held throughout.
template <class Small, class Large>
uint64_t shift_sizes(Cache<Small>& small, Cache<Large>& large) {
  constexpr uint64_t kThreads = 4;
  std::array<uint64_t, kThreads> peaks{};
  const auto serve = [&](uint64_t thread) {
    std::vector<Entry<Small>> sessions;
    uint64_t key = thread << 32;
    for (size_t i = 0; i < 40'000; ++i) {
      Entry<Small> entry = small.put(++key, std::string(500 + (i % 400), 's'));
      if (i % 1000 == 0) sessions.push_back(std::move(entry));
    }
    for (size_t i = 0; i < 300; ++i) {
      large.put(++key, std::string(100'000 + (i * 100), 'l'));
      peaks[thread] = std::max(peaks[thread], resident_now());
    }
  };
  std::vector<std::jthread> threads;
  threads.reserve(kThreads);
  for (uint64_t thread = 0; thread < kThreads; ++thread) threads.emplace_back(serve, thread);
  threads.clear();
  return std::ranges::max(peaks);
}

TEST_F(Malloc, ThePoolStaysUnderTheLimitWhenSizesShift) {
  const MemoryMonitorOptions options = allowing(96);
  const MemoryMonitor monitor(cache, options);
  const uint64_t peak = shift_sizes(cache, cache);
  EXPECT_LT(peak, options.max_resident);
  EXPECT_GT(peak, options.max_resident / 2);
}

// The pool's own pages have no use for what its strings leave with malloc.
TEST_F(Malloc, ThePoolStaysUnderTheLimitWhenBytesPushStringsOut) {
  Pool pool({.max_bytes = kNoLimit});
  auto strings = pool.cache<std::string>();
  auto pages = pool.cache<Bytes>();
  const MemoryMonitorOptions options = allowing(96);
  const MemoryMonitor monitor(pool, options);
  const uint64_t peak = shift_sizes(strings, pages);
  EXPECT_LT(peak, options.max_resident);
  EXPECT_GT(peak, options.max_resident / 2);
}

TEST_F(Malloc, BytesGiveTheirPagesBackWhenTheProcessGrows) {
  Cache<Bytes> pages({.max_bytes = kNoLimit});
  const MemoryMonitorOptions options = allowing(96);
  const MemoryMonitor monitor(pages, options);
  EXPECT_LT(shift_sizes(pages, pages), options.max_resident);
  EXPECT_GT(pages.heft(), 48 * kMebibyte);
  const std::string ballast(56 * kMebibyte, 'b');
  EXPECT_TRUE(comes_true([&] { return resident_now() < options.max_resident; }));
  EXPECT_LT(pages.stats().own_pages, 48 * kMebibyte);
  EXPECT_EQ(ballast.find('x'), std::string::npos);
}

// A figure of malloc's that includes the free blocks in threads' caches, and no others.
std::optional<size_t> bytes_with_thread_caches() {
  using Control = int(const char*, void*, size_t*, void*, size_t);
  using Property = int(const char*, size_t*);
  size_t bytes = 0;
  if (auto* control = reinterpret_cast<Control*>(dlsym(RTLD_DEFAULT, "mallctl"))) {
    uint64_t epoch = 1;
    size_t size = sizeof bytes;
    control("epoch", nullptr, nullptr, &epoch, sizeof epoch);
    control("stats.allocated", &bytes, &size, nullptr, 0);
    return bytes;
  }
  auto* property =
      reinterpret_cast<Property*>(dlsym(RTLD_DEFAULT, "MallocExtension_GetNumericProperty"));
  if (property == nullptr) return std::nullopt;
  property("tcmalloc.current_total_thread_cache_bytes", &bytes);
  return bytes;
}

TEST_F(Malloc, AnInsertEmptiesItsThreadsCacheAfterATrim) {
  if (!bytes_with_thread_caches()) GTEST_SKIP() << "this malloc has no call for that";
  Cache<int> numbers({.max_bytes = kMebibyte});
  const MemoryMonitor monitor(numbers, allowing(100'000));
  numbers.put(0, 0, kMebibyte / 8);
  for (size_t size = 1000; size < 14'000; size += 500) {
    const std::vector<std::string> blocks(20, std::string(size, 'b'));
  }
  std::jthread(internal::trim_allocator).join();
  const size_t cached = bytes_with_thread_caches().value_or(0);
  numbers.put(0, 0, kMebibyte / 8);
  EXPECT_LT(bytes_with_thread_caches().value_or(0) + 200'000, cached);
}

TEST_F(Malloc, MimallocsDelayIsOffOnlyWhileAMonitorIsNearItsLimit) {
  auto* const option = reinterpret_cast<long (*)(int)>(dlsym(RTLD_DEFAULT, "mi_option_get"));
  if (option == nullptr) GTEST_SKIP() << "mimalloc is not loaded";
  const auto delay = [&] { return option(15); };
  const long usual = delay();
  ASSERT_GT(usual, 0);
  const MemoryMonitorOptions options = {.max_resident = 100 * kMebibyte, .root = path()};
  std::optional<MemoryMonitor> first(std::in_place, cache, options);
  EXPECT_EQ(delay(), usual);
  set_resident(80);
  EXPECT_TRUE(comes_true([&] { return first->status().usage == 80 * kMebibyte; }));
  EXPECT_EQ(delay(), 0);
  {
    Pool other({.max_bytes = kNoLimit});
    const MemoryMonitor second(other, options);
    first.reset();
    EXPECT_EQ(delay(), 0);
  }
  EXPECT_EQ(delay(), usual);
}

}  // namespace
}  // namespace magazine::test
