// The conversions that keep a value's meaning. tests/embedding/misuse has those that are refused.

#include <gtest/gtest.h>

#include <any>
#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "magazine/lru_map.h"
#include "magazine/resource_cache.h"

namespace magazine::test {
namespace {

using absl::StatusOr;

enum class Colour : uint8_t { kRed, kGreen };

// What both Cache::load() and LruMap::set_if_null() make of a loader's result.
template <class V, class Result>
void expect_loaded_as(const V& expected, const Result& result) {
  const auto loader = [&result] { return result; };
  Cache<V> cache;
  EXPECT_EQ(*cache.load(1, loader).value(), expected);
  LruMap<int, V> map;
  EXPECT_EQ(map.set_if_null(1, loader).value(), expected);
}

TEST(Conversion, ALoadedValueKeepsItsMeaning) {
  using MaybeBool = std::optional<bool>;
  expect_loaded_as(false, StatusOr<bool>(false));
  expect_loaded_as(MaybeBool(false), StatusOr<MaybeBool>(MaybeBool(false)));
  expect_loaded_as(MaybeBool(), StatusOr<MaybeBool>(MaybeBool()));
  expect_loaded_as(MaybeBool(false), StatusOr<bool>(false));
  expect_loaded_as(int64_t{42}, StatusOr<int>(42));
  expect_loaded_as(std::vector{42}, StatusOr<std::vector<int>>(std::vector{42}));
  expect_loaded_as(std::string("text"), StatusOr<std::string_view>("text"));

  LruMap<int, std::string> map;
  EXPECT_EQ(map.set_if_null(1, [] { return std::string_view("text"); }).value(), "text");
}

TEST(Conversion, ALoaderMayGiveAnEnumItsNumberOrAViewWhatOutlivesIt) {
  Cache<Colour> colours;
  EXPECT_EQ(*colours.load(1, [] { return StatusOr<int>(1); }).value(), Colour::kGreen);

  const std::string text = "text";
  Cache<std::string_view> views;
  EXPECT_EQ(views.load(1, [&]() -> const std::string& { return text; }).value()->data(),
            text.data());
}

TEST(Conversion, WhatStandsForABoolIsStoredAsItsValue) {
  std::vector<bool> bits{false};
  const std::atomic<bool> flag{false};
  Cache<bool> cache;
  EXPECT_FALSE(*cache.put(1, bits[0]));
  EXPECT_FALSE(*cache.put(2, flag));
  EXPECT_FALSE(*cache.put(3, 0));
  EXPECT_FALSE(*cache.emplace(4, nlohmann::json(false)));

  LruMap<int, bool> map;
  map.set(1, bits[0]);
  EXPECT_FALSE(map.get(1).value());
  EXPECT_FALSE(map.set_if_null(2, flag).value());
  EXPECT_FALSE(map.remove(3, {}));
}

TEST(Conversion, AnAnyGetsTheLoadersValueOrItsFailure) {
  const auto succeed = [] { return StatusOr<int>(42); };
  const auto fail = [] { return StatusOr<int>(absl::NotFoundError("no")); };

  LruMap<int, std::any> map;
  EXPECT_EQ(std::any_cast<int>(map.set_if_null(1, succeed).value()), 42);
  EXPECT_EQ(map.set_if_null(2, fail).status(), absl::NotFoundError("no"));
  EXPECT_FALSE(map.has(2));

  Cache<std::any> cache;
  EXPECT_EQ(std::any_cast<int>(*cache.load(1, succeed).value()), 42);
  EXPECT_EQ(cache.load(2, fail).status(), absl::NotFoundError("no"));
}

TEST(Conversion, AnOpenerMayReturnWhatConvertsToTheResource) {
  using Shared = std::shared_ptr<int>;
  ResourceCache<Shared> cache(
      {},
      [](const auto& /*key*/) { return StatusOr<std::unique_ptr<int>>(std::make_unique<int>(42)); },
      [](const Key& /*key*/, Shared& /*value*/) { return absl::OkStatus(); });
  EXPECT_EQ(**cache.get(1).value(), 42);
}

}  // namespace
}  // namespace magazine::test
