#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {

// Mostly differs between the threads that are running.
uint32_t thread_number() noexcept;

// A user's std::function that may be replaced while other threads are running it. The old one is
// destroyed, with no lock held, when the last of them returns.
//
// A caller counts itself in the function's box, and then checks that the box is still current.
// Whoever replaces it then reads the counts. All four steps are sequentially consistent, so one
// side sees the other. Boxes are reused and never freed, so a late count harms nothing.
template <class Function>
class Replaceable {
  using Result = typename Function::result_type;

 public:
  Replaceable() = default;
  Replaceable(const Replaceable&) = delete;
  Replaceable& operator=(const Replaceable&) = delete;
  ~Replaceable() {
    for (Box* box = boxes_; box != nullptr;) delete std::exchange(box, box->next);
  }

  // Relaxed: only a shortcut. A call checks again.
  bool is_set() const { return current_.load(std::memory_order_relaxed) != nullptr; }

  void set(Function function) {
    Box* box = function ? &claim_box() : nullptr;
    if (box != nullptr) {
      box->function = std::move(function);
      tsan_release(box);  // For whoever empties it, who may never have called it.
    }
    tsan_release(this);
    Box* old = current_.exchange(box);
    if (old == nullptr) return;
    ++old->phase;
    try_empty(*old);
  }

  // Returns a default value if there is no function.
  template <class... Args>
  Result operator()(Args&&... args) const {
    return call_or([] { return Result(); }, std::forward<Args>(args)...);
  }

  // Returns fallback() if there is no function.
  template <class Fallback, class... Args>
  Result call_or(Fallback fallback, Args&&... args) const {
    while (Box* box = current_) {
      tsan_acquire(this);
      std::atomic<uint32_t>& callers = box->counts[thread_number() % box->counts.size()].callers;
      ++callers;
      const absl::Cleanup leave = [&] {
        tsan_release(box);
        if (--callers == 0) try_empty(*box);
      };
      if (current_ != box) continue;
      tsan_acquire(this);
      return box->function(std::forward<Args>(args)...);
    }
    return fallback();
  }

 private:
  // A box goes round these. Its count of them never repeats, so a stale look cannot fool a CAS.
  enum Phase : uint64_t { kInUse, kReplaced, kEmptying, kEmpty, kPhases };

  struct Box {
    // On a line each, so that threads which call at once share none.
    struct alignas(64) Count {
      std::atomic<uint32_t> callers{0};
    };

    Function function;
    std::atomic<uint64_t> phase{kInUse};
    Box* next = nullptr;
    std::array<Count, 8> counts;
  };

  Box& claim_box() {
    for (Box* box = boxes_; box != nullptr; box = box->next) {
      tsan_acquire(box);
      uint64_t phase = box->phase;
      if (phase % kPhases == kEmpty && box->phase.compare_exchange_strong(phase, phase + 1)) {
        tsan_acquire(box);
        return *box;
      }
    }
    auto* box = new Box;
    box->next = boxes_;
    tsan_release(box);
    while (!boxes_.compare_exchange_weak(box->next, box)) {
    }
    return *box;
  }

  static void try_empty(Box& box) {
    uint64_t phase = box.phase;
    if (phase % kPhases != kReplaced) return;
    for (const typename Box::Count& count : box.counts) {
      if (count.callers != 0) return;
    }
    if (!box.phase.compare_exchange_strong(phase, phase + 1)) return;
    tsan_acquire(&box);
    const Function old = std::exchange(box.function, nullptr);  // It goes last: it may own the box.
    tsan_release(&box);
    ++box.phase;
  }

  std::atomic<Box*> current_{nullptr};
  std::atomic<Box*> boxes_{nullptr};
};

}  // namespace magazine::internal
