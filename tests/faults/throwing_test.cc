// User code of every kind throws.

#include <gtest/gtest.h>

#include <exception>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "core/helpers.h"
#include "support/invariants.h"

namespace magazine::test {
namespace {

struct UserError {};

// Counts its instances, and throws when a negative one is made or moved.
struct Brittle {
  Brittle(int given, int* counter) : number(given), alive(counter) {
    if (number < 0) throw UserError();
    ++*alive;
  }
  Brittle(const Brittle& other) : Brittle(other.number, other.alive) {}
  Brittle& operator=(const Brittle&) = delete;
  ~Brittle() { --*alive; }

  int number;
  int* alive;
};

// A full cache, so that any insert that went half way would show.
class ThrowingCode : public testing::Test {
 public:
  ThrowingCode() {
    cache.on_remove([this](const Key& /*key*/, Brittle& /*value*/, Cause) { ++departed; });
    for (const int key : {1, 2, 3}) cache.emplace(key, key, &alive);
  }

  void expect_no_change_from(absl::FunctionRef<void()> call) {
    const int alive_before = alive;
    EXPECT_THROW(call(), UserError);
    EXPECT_EQ(keys_of(pool), "1 2 3");
    EXPECT_EQ(cache.peek(1)->number, 1);
    EXPECT_EQ(alive, alive_before);
    EXPECT_EQ(departed, 0);
    EXPECT_STREQ(broken_invariant(pool), nullptr);
    EXPECT_EQ(std::ranges::distance(pool.evictable()), 3);  // So none was left held.
  }

  void expect_every_insert_to_throw(const Brittle& value) {
    expect_no_change_from([&] { cache.hold(4, value); });
    expect_no_change_from([&] { cache.put(4, value); });
    expect_no_change_from([&] { cache.put(1, value); });
    expect_no_change_from([&] { cache.emplace(4, value.number, &alive); });
    expect_no_change_from([&] { cache.load(4, [&] { return value; }).value(); });
    expect_no_change_from(
        [&] { cache.load(4, [&] { return absl::StatusOr<Brittle>(value); }).value(); });
    cache.weigh_with(nullptr);
    EXPECT_EQ(cache.load(4, [&] { return Brittle(4, &alive); }).value()->number, 4);
  }

  int alive = 0;
  int departed = 0;
  std::vector<std::exception_ptr> errors;
  Pool pool{{.max_count = 3,
             .on_leak = [](const Audit& /*audit*/) { throw UserError(); },
             .on_callback_error = [this](const auto& error) { errors.push_back(error); }}};
  Cache<Brittle> cache = pool.cache<Brittle>("c");
};

TEST_F(ThrowingCode, InAConstructorOrLoaderChangesNothing) {
  Brittle value(0, &alive);
  value.number = -1;
  expect_every_insert_to_throw(value);
}

TEST_F(ThrowingCode, InAWeigherChangesNothing) {
  cache.weigh_with([](const Brittle& /*value*/) -> uint64_t { throw UserError(); });
  expect_every_insert_to_throw(Brittle(0, &alive));
}

TEST_F(ThrowingCode, InAPredicateOrVisitorLeavesNothingHeld) {
  const auto throws = [](const EntryView& /*view*/) -> bool { throw UserError(); };
  expect_no_change_from([&] { pool.every(throws); });
  expect_no_change_from([&] { pool.reduce([&](bool, auto& view) { return throws(view); }, true); });
  expect_no_change_from([&] { pool.erase_if(throws); });
  expect_no_change_from([&] { pool.evict_while(throws); });
  expect_no_change_from([&] {
    for (auto&& entry : pool.evictable()) {
      if (entry.key() == Key(2)) throw UserError();
    }
  });
}

TEST_F(ThrowingCode, InAPredicateKeepsWhatItHadNotYetGivenUp) {
  const auto second_throws = [calls = 0](const EntryView& /*view*/) mutable {
    return ++calls == 2 ? throw UserError() : true;
  };
  EXPECT_THROW(pool.evict_while(std::function(second_throws)), UserError);
  EXPECT_EQ(keys_of(pool), "2 3");
  EXPECT_THROW(pool.erase_if(std::function(second_throws)), UserError);
  EXPECT_EQ(keys_of(pool), "3");
  EXPECT_EQ(departed, 2);
}

TEST_F(ThrowingCode, InOnRemoveStopsNoRemovalAndIsReported) {
  cache.on_remove([](const Key& /*key*/, Brittle& /*value*/, Cause) { throw UserError(); });
  Entry<Brittle> held = cache.emplace(4, 4, &alive);
  EXPECT_EQ(cache.clear(), 3U);
  held.release();
  cache.emplace(5, 5, &alive);
  cache = Cache<Brittle>();
  EXPECT_EQ(alive, 0);
  EXPECT_EQ(pool.stats().callback_errors, 5U);
  ASSERT_EQ(errors.size(), 5U);
  EXPECT_THROW(std::rethrow_exception(errors[0]), UserError);
}

TEST_F(ThrowingCode, InOnLeakIsReported) {
  const Entry<Brittle> held = cache.hold(1);
  cache = Cache<Brittle>();
  EXPECT_EQ(errors.size(), 1U);
  EXPECT_EQ(alive, 1);
}

TEST(ThrowingCallback, GoesToStandardErrorWithoutAHandlerOrIfThatThrows) {
  const auto rethrow = [](const std::exception_ptr& error) { std::rethrow_exception(error); };
  for (const PoolOptions& options : {PoolOptions{}, PoolOptions{.on_callback_error = rethrow}}) {
    Pool pool(options);
    auto cache = pool.cache<int>("c");
    cache.on_remove([](const Key& /*key*/, int& value, Cause /*cause*/) {
      value == 1 ? throw UserError() : throw std::runtime_error("write-back failed");
    });
    put_keys(cache, {1, 2});
    testing::internal::CaptureStderr();
    EXPECT_EQ(cache.shrink(0).count, 2U);
    EXPECT_TRUE(mentions(testing::internal::GetCapturedStderr(), "write-back failed"));
  }
}

}  // namespace
}  // namespace magazine::test
