#include <gtest/gtest.h>

#include <any>
#include <array>
#include <memory>
#include <string>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/container/fixed_array.h"
#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/container/inlined_vector.h"
#include "absl/container/node_hash_map.h"
#include "absl/container/node_hash_set.h"
#include "absl/status/statusor.h"
#include "absl/strings/cord.h"
#include "bytes/byte_helpers.h"

// What a program had to declare before the library knew these types.
// NOLINTBEGIN(misc-use-internal-linkage)
namespace older {

struct Row {};
struct Cell {};

template <class K>
size_t owned_bytes(const absl::flat_hash_map<K, Row>& /*rows*/) {
  return 1;
}

}  // namespace older

namespace magazine {
inline size_t owned_bytes(const absl::StatusOr<older::Cell>& /*cell*/) { return 2; }
}  // namespace magazine

inline size_t owned_bytes(const absl::InlinedVector<older::Cell, 2>& /*cells*/) { return 3; }
// NOLINTEND(misc-use-internal-linkage)

namespace magazine::test {
namespace {

using std::string;

// Whether owned_bytes() is close to what `make` left allocated. That leaves out the word that glibc
// adds to each block, and under the sanitizers its rounding too.
template <class Make>
testing::AssertionResult weighs_about_what_it_takes(Make make) {
  const int64_t before = live_bytes();
  const auto value = make();
  const auto taken = static_cast<double>(live_bytes() - before);
  const auto owned = static_cast<double>(magazine::owned_bytes(value));
  if (owned >= (taken * 0.96) - 16 && owned <= (taken * 1.1) + 48)
    return testing::AssertionSuccess();
  return testing::AssertionFailure() << "it owns " << owned << ", but took " << taken;
}

template <class Container>
void expect_weighed_at_each_size() {
  EXPECT_EQ(magazine::owned_bytes(Container()), 0);
  for (const size_t count : {1U, 2U, 7U, 40U, 1000U, 5000U}) {
    EXPECT_TRUE(weighs_about_what_it_takes([count] {
      Container container;
      for (size_t i = 0; i < count; ++i) {
        const size_t number = i * 7919 % count;
        if constexpr (requires { typename Container::mapped_type; }) {
          container.emplace(number, typename Container::mapped_type{{text_of(500)}});
        } else if constexpr (std::is_same_v<typename Container::key_type, string>) {
          container.insert(text_of(500) + std::to_string(number));
        } else {
          container.insert(number);
        }
      }
      return container;
    })) << count
        << " in " << typeid(Container).name();
  }
}

// Large enough that a slot is told from a node.
using Texts = std::array<string, 10>;

TEST(AbseilBytes, KnowsHashTables) {
  expect_weighed_at_each_size<absl::flat_hash_set<size_t>>();
  expect_weighed_at_each_size<absl::flat_hash_set<string>>();
  expect_weighed_at_each_size<absl::node_hash_set<string>>();
  expect_weighed_at_each_size<absl::flat_hash_map<size_t, Texts>>();
  expect_weighed_at_each_size<absl::node_hash_map<size_t, Texts>>();
  EXPECT_TRUE(weighs_about_what_it_takes([] { return absl::flat_hash_set<int>(10'000); }));
}

TEST(AbseilBytes, KnowsBtrees) {
  expect_weighed_at_each_size<absl::btree_set<size_t>>();
  expect_weighed_at_each_size<absl::btree_multiset<string>>();
  expect_weighed_at_each_size<absl::btree_map<size_t, Texts>>();
  expect_weighed_at_each_size<absl::btree_multimap<size_t, Texts>>();
}

TEST(AbseilBytes, KnowsArraysInlineOrNot) {
  using Few = absl::InlinedVector<string, 4>;
  EXPECT_EQ(magazine::owned_bytes(Few(4), absl::FixedArray<int, 8>(8)), 0);
  EXPECT_EQ(magazine::owned_bytes(Few(2, text_of(1000))), 2 * 1024);
  EXPECT_EQ(magazine::owned_bytes(absl::FixedArray<int, 8>(250)), 1008);
  EXPECT_TRUE(weighs_what_it_takes([] {
    Few texts(1, text_of(500));
    texts.reserve(300);
    return texts;
  }));
}

// From a view, since clang and g++ mangle the overloads that take a string differently.
absl::Cord cord_of(size_t size) { return absl::Cord(absl::string_view(text_of(size))); }

absl::Cord cord_of_pieces() {
  absl::Cord cord;
  for (int i = 0; i < 1000; ++i) cord.Append(absl::string_view(text_of(300)));
  return cord;
}

TEST(AbseilBytes, KnowsCords) {
  EXPECT_EQ(magazine::owned_bytes(absl::Cord(), absl::Cord("short")), 0);
  EXPECT_TRUE(weighs_about_what_it_takes([] { return cord_of(300); }));
  EXPECT_TRUE(weighs_about_what_it_takes([] { return cord_of(100'000); }));
  EXPECT_TRUE(weighs_about_what_it_takes(cord_of_pieces));
}

TEST(AbseilBytes, CountsWhatCordsShareOnce) {
  const absl::Cord cord = cord_of_pieces();
  EXPECT_EQ(charged_for(std::array{cord, cord}), magazine::owned_bytes(cord));
  EXPECT_TRUE(weighs_about_what_it_takes([] {
    const absl::Cord piece = cord_of_pieces();
    absl::Cord repeated;
    for (int i = 0; i < 8; ++i) repeated.Append(piece);
    return repeated;
  }));

  struct Maker {
    static size_t owned_bytes() {
      const size_t first = magazine::owned_bytes(cord_of(300));
      return first + magazine::owned_bytes(cord_of(300));
    }
  };
  EXPECT_EQ(magazine::owned_bytes(Maker()), 2 * magazine::owned_bytes(cord_of(300)));
}

TEST(AbseilBytes, KnowsStatuses) {
  using Result = absl::StatusOr<string>;
  EXPECT_EQ(magazine::owned_bytes(absl::OkStatus(), absl::NotFoundError(""), Result("short")), 0);
  EXPECT_EQ(charged_for(Result(text_of(1000))), 1024);
  const absl::Status error = absl::NotFoundError(text_of(1000));
  EXPECT_EQ(magazine::owned_bytes(error, Result(error)), 64 + 1024);
  EXPECT_TRUE(weighs_what_it_takes([] { return Result(absl::NotFoundError(text_of(1000))); }));
  EXPECT_TRUE(weighs_about_what_it_takes([] {
    absl::Status status = absl::NotFoundError("");
    status.SetPayload(text_of(500), cord_of(3000));
    status.SetPayload("other", cord_of(2000));
    return status;
  }));
}

TEST(AbseilBytes, PrefersAUsersOwnFunction) {
  EXPECT_EQ(charged_for(absl::flat_hash_map<int, older::Row>{{1, {}}}), 1);
  EXPECT_EQ(charged_for(absl::StatusOr<older::Cell>()), 2);
  EXPECT_EQ(charged_for(std::optional(absl::InlinedVector<older::Cell, 2>(50))), 3);
}

TEST(AbseilBytes, DoesNotTakeAFunctionForAStatusOrAsOneForAStatus) {
  EXPECT_EQ(charged_for(absl::OkStatus()), 0);
  EXPECT_EQ(charged_for(absl::NotFoundError("short")), 64);
}

TEST(AbseilBytes, FollowsRecursiveTypes) {
  struct Trie {
    size_t owned_bytes() const { return magazine::owned_bytes(children); }
    absl::flat_hash_map<char, std::shared_ptr<Trie>> children;
  };
  const auto root = std::make_shared<Trie>();
  root->children = {{'a', nullptr}, {'b', nullptr}};
  const size_t alone = magazine::owned_bytes(root);
  for (auto& [letter, child] : root->children) child = root;
  EXPECT_EQ(magazine::owned_bytes(root), alone);
  root->children.clear();
}

struct LargerMap : absl::flat_hash_map<int, int> {};
struct LargerCord : absl::Cord {};
struct Status {
  string text;
};

static_assert(!internal::kIsWeighable<LargerMap> && !internal::kIsWeighable<LargerCord> &&
              !internal::kIsWeighable<Status> &&
              !internal::kIsWeighable<absl::btree_map<int, std::any>> &&
              !internal::kIsWeighable<absl::node_hash_map<int, std::any>> &&
              !internal::kIsWeighable<absl::InlinedVector<std::any, 1>> &&
              !internal::kIsWeighable<absl::StatusOr<std::any>>);

}  // namespace
}  // namespace magazine::test
