// The duty to end a load that Cache::load_async() has started.
//
//   const auto start = [&](magazine::Promise<User> promise) {
//     backend.fetch(id, [promise = std::move(promise)](User user) mutable {
//       promise.set_value(std::move(user));
//     });
//   };

#pragma once

#include "magazine/internal/abi.h"

#include <memory>
#include <utility>

#include "absl/status/status.h"
#include "magazine/internal/construct.h"
#include "magazine/internal/loading.h"
#include "magazine/item.h"

namespace magazine {

// Move-only. It may go to any thread, and outlive its cache and pool. Ending the load runs the
// `done` callbacks that wait for it, and leaves the promise empty. To end an empty one throws
// std::logic_error. Dropping one that is not empty fails the load with Aborted.
template <class V>
class Promise {
 public:
  Promise() = default;
  explicit Promise(internal::AnyPromise untyped) noexcept : untyped_(std::move(untyped)) {}

  explicit operator bool() const noexcept { return static_cast<bool>(untyped_); }

  // Takes a V or an Item<V>. If the value's constructor or the weigher throws, the load fails with
  // that cause, and the exception passes through.
  template <internal::ValueFor<V> U = internal::Braced<V>>
  void set_value(U&& value) {
    untyped_.fulfil([&](void* place, internal::Terms& terms) {
      internal::construct_given<V>(place, terms, std::forward<U>(value));
      return absl::OkStatus();
    });
  }

  // Throws std::invalid_argument if `error` is OK.
  void set_error(const absl::Status& error) { untyped_.fail(error); }

 private:
  internal::AnyPromise untyped_;
};

}  // namespace magazine
