#include "base/allocator.h"

#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <ctime>
#include <mutex>
#include <utility>

// Each is present if the program runs with that allocator.
// NOLINTBEGIN(readability-identifier-naming)
extern "C" {
[[gnu::weak]] int mallctl(const char* name, void* old_value, size_t* old_size, void* new_value,
                          size_t new_size);
[[gnu::weak]] void MallocExtension_MarkThreadIdle();
[[gnu::weak]] void MallocExtension_ReleaseFreeMemory();
[[gnu::weak]] int MallocExtension_GetNumericProperty(const char* name, size_t* value);
[[gnu::weak]] void mi_collect(bool force);
[[gnu::weak]] long mi_option_get(int option);
[[gnu::weak]] void mi_option_set(int option, long value);
}
// NOLINTEND(readability-identifier-naming)

namespace magazine::internal {
namespace {

// However often statistics are read, malloc spends at most a twentieth of the time on answering.
constexpr int kRestPerInquiry = 20;

// mi_option_purge_delay, in milliseconds. Older versions have other names for the same number.
constexpr int kMimallocDelayOption = 15;

constinit std::atomic<uint64_t> trims_begun{0};

constinit std::mutex prompt_release_mutex;
constinit int prompt_releases = 0;
constinit long delay_before_prompt_release = 0;

std::chrono::nanoseconds processor_time() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

// Both are zero if the allocator does not tell.
struct MallocFigures {
  uint64_t given_out = 0;
  uint64_t kept = 0;  // With what it has given out. Some of it may not be resident.
};

MallocFigures ask_jemalloc() {
  const auto figure = [](const char* name) {
    size_t bytes = 0;
    size_t size = sizeof bytes;
    mallctl(name, &bytes, &size, nullptr, 0);
    return bytes;
  };
  uint64_t epoch = 1;  // Writing one brings the figures up to date.
  mallctl("epoch", nullptr, nullptr, &epoch, sizeof epoch);
  return {figure("stats.allocated"), figure("stats.resident")};
}

MallocFigures ask_tcmalloc() {
  const auto figure = [](const char* name) {
    size_t bytes = 0;
    MallocExtension_GetNumericProperty(name, &bytes);
    return bytes;
  };
  const size_t returned = figure("tcmalloc.pageheap_unmapped_bytes");
  return {figure("generic.current_allocated_bytes"), figure("generic.heap_size") - returned};
}

// mimalloc counts what it has given out only in its debugging builds.
MallocFigures ask_malloc() {
  if (mallctl != nullptr) return ask_jemalloc();
  if (MallocExtension_GetNumericProperty != nullptr) return ask_tcmalloc();
#if __GLIBC__ > 2 || __GLIBC_MINOR__ >= 33
  if (mi_collect == nullptr) {
    const struct mallinfo2 heaps = mallinfo2();
    return {heaps.uordblks + heaps.hblkhd, heaps.arena + heaps.hblkhd};
  }
#endif
  return {};
}

// The process's resident bytes that no file backs, or UINT64_MAX if that is not known.
uint64_t anonymous_bytes() {
  std::array<char, 128> text{};
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  if (const int file = ::open("/proc/thread-self/statm", O_RDONLY | O_CLOEXEC); file >= 0) {
    if (::read(file, text.data(), text.size() - 1) < 0) text = {};
    ::close(file);
  }
  pthread_setcancelstate(cancel_state, nullptr);
  std::array<uint64_t, 3> pages{};
  char* rest = text.data();
  for (uint64_t& count : pages) count = std::strtoull(rest, &rest, 10);
  const auto [mapped, resident, of_files] = pages;
  return resident > of_files ? (resident - of_files) * static_cast<uint64_t>(sysconf(_SC_PAGESIZE))
                             : UINT64_MAX;
}

}  // namespace

std::chrono::nanoseconds trim_allocator() noexcept {
  const std::chrono::nanoseconds start = processor_time();
  ++trims_begun;
  catch_up_with_trims();
  // Arena 4096 means all of them.
  if (mallctl != nullptr) mallctl("arena.4096.purge", nullptr, nullptr, nullptr, 0);
  if (MallocExtension_ReleaseFreeMemory != nullptr) MallocExtension_ReleaseFreeMemory();
  if (mi_collect != nullptr) mi_collect(/*force=*/true);
#ifdef __GLIBC__
  malloc_trim(0);
#endif
  return processor_time() - start;
}

void catch_up_with_trims() noexcept {
  static constinit thread_local uint64_t trims_seen = 0;
  const uint64_t trims = trims_begun;
  if (std::exchange(trims_seen, trims) == trims) return;
  if (mallctl != nullptr) mallctl("thread.tcache.flush", nullptr, nullptr, nullptr, 0);
  if (MallocExtension_MarkThreadIdle != nullptr) MallocExtension_MarkThreadIdle();
}

PromptRelease::PromptRelease() noexcept {
  if (mi_option_set == nullptr || mi_option_get == nullptr) return;
  const std::lock_guard lock(prompt_release_mutex);
  if (prompt_releases++ != 0) return;
  delay_before_prompt_release = mi_option_get(kMimallocDelayOption);
  // A negative delay says that the program wants no page given back.
  mi_option_set(kMimallocDelayOption, std::min(delay_before_prompt_release, 0L));
}

PromptRelease::~PromptRelease() {
  if (mi_option_set == nullptr || mi_option_get == nullptr) return;
  const std::lock_guard lock(prompt_release_mutex);
  if (--prompt_releases == 0) mi_option_set(kMimallocDelayOption, delay_before_prompt_release);
}

uint64_t malloc_waste(uint64_t mapped_elsewhere) noexcept {
  using Clock = std::chrono::steady_clock;
  static constinit std::mutex mutex;  // Callers that come together share one answer.
  static constinit uint64_t waste = 0;
  static constinit Clock::time_point good_until;
  const std::lock_guard lock(mutex);
  if (Clock::now() < good_until) return waste;

  const std::chrono::nanoseconds start = processor_time();
  const MallocFigures figures = ask_malloc();
  // glibc still counts the pages that a trim has given back.
  const uint64_t anonymous = anonymous_bytes();
  const uint64_t resident =
      std::min(figures.kept, anonymous - std::min(anonymous, mapped_elsewhere));
  waste = resident - std::min(resident, figures.given_out);
  good_until = Clock::now() + (kRestPerInquiry * (processor_time() - start));
  return waste;
}

}  // namespace magazine::internal
