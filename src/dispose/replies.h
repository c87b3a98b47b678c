// Calls of load_async() whose `done` has yet to run, first come first served.

#pragma once

#include <memory>
#include <source_location>

#include "absl/status/status.h"
#include "magazine/internal/loading.h"

namespace magazine::internal {

// Only add() may come before they have their outcome, and it must be empty when it is destroyed.
class Replies {
 public:
  bool empty() const { return first_ == nullptr; }

  // Keeps the cache alive until `done` has run.
  void add(CacheCore& cache, std::source_location site, std::unique_ptr<Done> done) noexcept;
  void take_all(Replies& other) noexcept;

  // These give each its outcome. The caller holds the node.
  void succeed(Node& node) noexcept;
  static void credit(Done& done) noexcept { done.outcome_->created = true; }  // After succeed().
  void fail(const absl::Status& failure) noexcept;

  // Runs them all, with no lock held: at once, unless callbacks are deeply nested already.
  void send() noexcept {
    if (!empty()) send_some();
  }

  // For whoever has put send() off.
  void send_first() noexcept;

 private:
  void send_some() noexcept;

  Done* first_ = nullptr;
  Done* last_ = nullptr;
};

}  // namespace magazine::internal
