#include "dispose/replies.h"

#include <exception>
#include <utility>

#include "base/unshared_status.h"
#include "dispose/callback_frame.h"
#include "dispose/disposal.h"
#include "engine/caller.h"

namespace magazine::internal {

void Replies::add(CacheCore& cache, std::source_location site,
                  std::unique_ptr<Done> done) noexcept {
  cache.lifetime.add_owner();
  done->cache_ = &cache;
  done->site_ = site;
  Replies one;
  one.first_ = one.last_ = done.release();
  take_all(one);
}

void Replies::take_all(Replies& other) noexcept {
  if (other.empty()) return;
  (empty() ? first_ : last_->next_) = std::exchange(other.first_, nullptr);
  last_ = other.last_;
}

void Replies::succeed(Node& node) noexcept {
  for (Done* done = first_; done != nullptr; done = done->next_) {
    node.add_references(1);
    done->outcome_ = unrecorded(node);
  }
}

void Replies::fail(const absl::Status& failure) noexcept {
  for (Done* done = first_; done != nullptr; done = done->next_) {
    done->outcome_ = unshared_copy(failure);
  }
}

[[gnu::noinline]] void Replies::send_some() noexcept {
  if (Backlog* deep = backlog_if_deep()) return deep->replies.take_all(*this);
  Backlog backlog;
  backlog.replies.take_all(*this);
  run_callback([&backlog] { work_off(backlog); }, &backlog);
}

void Replies::send_first() noexcept {
  std::unique_ptr<Done> done(std::exchange(first_, first_->next_));
  CacheCore& cache = *done->cache_;
  absl::StatusOr<Ref> outcome = std::move(done->outcome_);
  // Only now, so that a million of them need one record.
  if (outcome.ok()) outcome->hold = try_show(*outcome->node, done->site_);

  const NoCancellation no_cancellation;
  std::exception_ptr error;
  try {
    (*done)(std::move(outcome));
  } catch (...) {
    error = std::current_exception();  // A fiber must not move threads inside a handler.
  }
  done.reset();
  if (error != nullptr) report_callback_error(cache, error);
  Lifetime::drop_owner(cache);
}

}  // namespace magazine::internal
