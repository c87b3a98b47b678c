// The engine's side of every way of loading. Each call is specified at Cache's method of that name.

#pragma once

#include <cstddef>
#include <memory>
#include <source_location>
#include <span>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/duration.h"
#include "magazine/internal/engine.h"
#include "magazine/key.h"

namespace magazine::internal {

// Constructs a value exactly when it returns OK.
using LoadInto = absl::FunctionRef<absl::Status(void* place, Terms& terms)>;

// For a key that has just missed.
absl::StatusOr<Ref> load(CacheCore& cache, const KeyArg& key, LoadInto loader, Duration timeout);

// For a node that has just been hit. The reference is empty unless this call ran the loader.
bool has_refreshes(const CacheCore& cache) noexcept;
absl::StatusOr<Ref> refresh_if_due(CacheCore& cache, Node& present, const KeyArg& key,
                                   LoadInto loader);

// The typed half of load_many().
class Batch {
 public:
  // Runs the loader, and returns how many results it gave.
  virtual absl::StatusOr<size_t> fetch(std::span<const Key> keys) = 0;
  virtual absl::Status construct(size_t result, void* place, Terms& terms) = 0;

  // What the caller gets for one of its keys. A later one takes the place of an earlier one.
  virtual void give(size_t position, absl::StatusOr<Ref> outcome) noexcept = 0;

 protected:
  ~Batch() = default;
};

void load_many(CacheCore& cache, std::span<const Key> keys, Batch& batch, Duration timeout,
               std::source_location site);

// The `done` of one call of load_async().
class Done {
 public:
  virtual ~Done() = default;
  virtual void operator()(absl::StatusOr<Ref> outcome) = 0;

  // Its call began a load, and so no load that answers it is older than the call.
  bool has_led = false;

 private:
  friend class Replies;

  // The engine's, and here so that to queue a `done` needs no memory.
  Done* next_ = nullptr;
  CacheCore* cache_ = nullptr;
  std::source_location site_;
  absl::StatusOr<Ref> outcome_;
};

class AsyncLoad;

// The untyped half of a Promise.
class AnyPromise {
 public:
  AnyPromise() = default;
  explicit AnyPromise(std::shared_ptr<AsyncLoad> load) noexcept : load_(std::move(load)) {}
  AnyPromise(AnyPromise&&) noexcept = default;
  AnyPromise& operator=(AnyPromise&&) noexcept = default;

  explicit operator bool() const noexcept { return load_ != nullptr; }
  void fulfil(LoadInto construct);
  void fail(const absl::Status& error);

 private:
  std::shared_ptr<AsyncLoad> take();

  std::shared_ptr<AsyncLoad> load_;
};

// The `start` of one call of load_async().
class Start {
 public:
  virtual ~Start() = default;
  virtual void operator()(AnyPromise promise) = 0;

  // One that outlives the call, to use in place of this. Null if it can be neither moved nor
  // copied.
  virtual std::unique_ptr<Start> keep() = 0;
};

void load_async(CacheCore& cache, const KeyArg& key, Start& start, std::unique_ptr<Done> done);

}  // namespace magazine::internal
