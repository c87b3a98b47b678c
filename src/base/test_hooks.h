// Points at which tests steer the library. Without MAGAZINE_TEST_HOOKS they compile to nothing.

#pragma once

#include <atomic>
#include <cstdint>

namespace magazine::internal {

class CacheCore;

#ifdef MAGAZINE_TEST_HOOKS

namespace hooks {

// Set by a thread that runs under a test's scheduler. `blocked` says that it cannot go on until
// another thread has.
inline thread_local void (*on_yield)(const char* point, bool blocked) = nullptr;

// The bits of each hash that the index keeps. Change it only while no cache has entries.
inline std::atomic<uint64_t> hash_mask{~uint64_t{0}};

// If not zero, every thread counts as contending, and they take this many stripes in turn.
inline std::atomic<uint32_t> forced_stripes{0};

// If not zero, how many nodes a chunk of a queue takes. Change it only while there is no cache.
inline std::atomic<uint32_t> chunk_slots{0};

// While it is set, the system seems to refuse pages.
inline std::atomic<bool> refuses_pages{false};

// Called with no lock held, before a Pool or Cache object lets go of its core.
inline void (*on_drop_handle)(CacheCore&) = nullptr;

inline std::atomic<int64_t> live_pools{0};

}  // namespace hooks

inline void yield_point(const char* point) {
  if (hooks::on_yield != nullptr) hooks::on_yield(point, false);
}

// Whether a scheduler ran other threads, in which case the caller polls instead of sleeping.
inline bool yield_blocked(const char* point) {
  if (hooks::on_yield == nullptr) return false;
  hooks::on_yield(point, true);
  return true;
}

// Relaxed: tests set these three before they start threads.
inline uint64_t weaken_hash(uint64_t hash) {
  return hash & hooks::hash_mask.load(std::memory_order_relaxed);
}

inline uint32_t forced_stripes() { return hooks::forced_stripes.load(std::memory_order_relaxed); }

inline uint32_t chunk_slots_or(uint32_t usual) {
  const uint32_t slots = hooks::chunk_slots.load(std::memory_order_relaxed);
  return slots != 0 ? slots : usual;
}

inline bool refuses_pages() { return hooks::refuses_pages; }

inline void observe_drop_handle(CacheCore& cache) {
  if (hooks::on_drop_handle != nullptr) hooks::on_drop_handle(cache);
}

inline void observe_pools(int change) { hooks::live_pools += change; }

#else

inline void yield_point(const char* /*point*/) {}
inline bool yield_blocked(const char* /*point*/) { return false; }
inline uint64_t weaken_hash(uint64_t hash) { return hash; }
inline uint32_t forced_stripes() { return 0; }
inline uint32_t chunk_slots_or(uint32_t usual) { return usual; }
inline bool refuses_pages() { return false; }
inline void observe_drop_handle(CacheCore& /*cache*/) {}
inline void observe_pools(int /*change*/) {}

#endif

}  // namespace magazine::internal
