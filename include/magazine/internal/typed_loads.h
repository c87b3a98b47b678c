// Adapters from a Cache<V>'s batch loaders and `done` callbacks to the untyped engine.

#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <ranges>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/entry.h"
#include "magazine/internal/construct.h"
#include "magazine/internal/loading.h"
#include "magazine/promise.h"

namespace magazine::internal {

template <class V>
absl::StatusOr<Entry<V>> entry_or_failure(absl::StatusOr<Ref> outcome) noexcept {
  if (!outcome.ok()) return std::move(outcome).status();
  return Entry<V>(*outcome);
}

template <class V, class Loader>
class BatchOf final : public Batch {
  using Returned = std::remove_cvref_t<std::invoke_result_t<Loader&, std::span<const Key>>>;
  using Results = typename Payload<Returned>::type;
  static_assert(std::ranges::random_access_range<Results> && std::ranges::sized_range<Results>,
                "magazine: a batch loader returns a std::vector<absl::StatusOr<V>>");

 public:
  BatchOf(Loader& loader, std::vector<absl::StatusOr<Entry<V>>>& entries)
      : loader_(loader), entries_(entries) {}

  absl::StatusOr<size_t> fetch(std::span<const Key> keys) override {
    Returned returned = std::invoke(loader_, keys);
    if constexpr (kIsStatusOr<Returned>) {
      if (!returned.ok()) return std::move(returned).status();
      results_.emplace(*std::move(returned));
    } else {
      results_.emplace(std::move(returned));
    }
    return std::ranges::size(*results_);
  }

  absl::Status construct(size_t result, void* place, Terms& terms) override {
    const auto position = static_cast<std::ranges::range_difference_t<Results>>(result);
    return construct_from_loader<V>(place, terms, [&]() -> std::ranges::range_value_t<Results> {
      return std::ranges::iter_move(std::ranges::begin(*results_) + position);
    });
  }

  void give(size_t position, absl::StatusOr<Ref> outcome) noexcept override {
    entries_[position] = entry_or_failure<V>(std::move(outcome));
  }

 private:
  Loader& loader_;
  std::vector<absl::StatusOr<Entry<V>>>& entries_;
  std::optional<Results> results_;
};

// `Given` is the reference that load_async() was passed, and `Stored` that or a copy.
template <class V, class Given, class Stored = Given>
class StartOf final : public Start {
  using Copy = std::decay_t<Given>;

 public:
  template <class F>
  StartOf(std::in_place_t /*tag*/, F&& start) : start_(std::forward<F>(start)) {}

  void operator()(AnyPromise promise) override {
    std::invoke(static_cast<Given>(start_), Promise<V>(std::move(promise)));
  }

  std::unique_ptr<Start> keep() override {
    if constexpr (std::is_reference_v<Stored> && std::is_constructible_v<Copy, Given>) {
      using Kept = std::conditional_t<std::is_invocable_v<Copy&&, Promise<V>>, Copy&&, Copy&>;
      return std::make_unique<StartOf<V, Kept, Copy>>(std::in_place, static_cast<Given>(start_));
    } else {
      return nullptr;
    }
  }

 private:
  Stored start_;
};

template <class V, class Callback>
class DoneOf final : public Done {
 public:
  explicit DoneOf(Callback callback) : callback_(std::move(callback)) {}

  void operator()(absl::StatusOr<Ref> outcome) override {
    std::invoke(std::move(callback_), entry_or_failure<V>(std::move(outcome)));
  }

 private:
  Callback callback_;
};

}  // namespace magazine::internal
