#include "magazine/owned_bytes.h"

#include <gtest/gtest.h>

#include <any>
#include <cstdlib>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "bytes/byte_helpers.h"
#include "core/helpers.h"

// NOLINTBEGIN(misc-use-internal-linkage)
namespace vendor {

struct InOwnNamespace {};
struct InMagazine {};
struct InGlobal {};
struct ByValue {};
enum class Handle {};
template <class T>
struct Box {};
struct Befriended {
  friend size_t owned_bytes(const Befriended& /*value*/) { return 6; }
};
struct Both {
  static size_t owned_bytes() { return 7; }
};

inline size_t owned_bytes(const InOwnNamespace& /*value*/) { return 1; }
template <class T>
size_t owned_bytes(const Box<T>& /*box*/) {
  return 5;
}
inline size_t owned_bytes(const Both& /*value*/) { return 1000; }

// Its function must not be taken for that of the string that it can be made from.
struct FromText {
  FromText(const std::string& /*text*/) {}  // NOLINT(google-explicit-constructor)
};

struct Opaque;

}  // namespace vendor

namespace magazine {
inline size_t owned_bytes(const vendor::InMagazine& /*value*/) { return 2; }
}  // namespace magazine

inline size_t owned_bytes(const vendor::InGlobal& /*value*/) { return 3; }
inline size_t owned_bytes(vendor::ByValue /*value*/) { return 4; }
inline size_t owned_bytes(vendor::Handle /*value*/) { return 8; }
inline size_t owned_bytes(const vendor::FromText& /*value*/) { return 1000; }
// NOLINTEND(misc-use-internal-linkage)

namespace magazine::test {
namespace {

using std::string;
using std::vector;

template <class Container>
Container of_texts() {
  Container container;
  for (size_t size = 500; size < 520; ++size) container.insert(container.end(), text_of(size));
  return container;
}

template <class Map>
Map map_of_texts() {
  Map map;
  for (size_t size = 500; size < 520; ++size) map.emplace(text_of(size), text_of(2 * size));
  return map;
}

template <class Adaptor>
Adaptor pushed_texts() {
  Adaptor adaptor;
  for (size_t size = 500; size < 520; ++size) adaptor.push(text_of(size));
  return adaptor;
}

// An allocator that sums what a container asks for, rounded as the library says that malloc does.
template <class T>
struct Tallying : std::allocator<T> {
  explicit Tallying(size_t& its_sum) : sum(&its_sum) {}
  template <class U>
  explicit(false) Tallying(const Tallying<U>& other) : sum(other.sum) {}

  // NOLINTBEGIN(bugprone-sizeof-expression)
  T* allocate(size_t count) {
    *sum += internal::malloc_bytes(count * sizeof(T));
    return std::allocator<T>::allocate(count);
  }
  void deallocate(T* items, size_t count) {
    *sum -= internal::malloc_bytes(count * sizeof(T));
    std::allocator<T>::deallocate(items, count);
  }
  // NOLINTEND(bugprone-sizeof-expression)

  size_t* sum;
};

template <class Container, class Item>
void expect_exact_nodes(Item (*item_for)(int)) {
  size_t sum = 0;
  Container container{typename Container::allocator_type(sum)};
  for (int i = 0; i < 100; ++i) container.insert(container.end(), item_for(i));
  EXPECT_EQ(owned_bytes(container), sum) << typeid(Container).name();
}

struct Tree {
  size_t owned_bytes() const { return magazine::owned_bytes(label, children, spare); }

  string label;
  vector<Tree> children;
  std::unique_ptr<Tree> spare;
};

struct Chain {
  std::map<int, Chain> links;
};
size_t owned_bytes(const Chain& chain) { return magazine::owned_bytes(chain.links); }
using magazine::owned_bytes;

TEST(OwnedBytes, RoundsAsGlibcDoes) {
  EXPECT_EQ(owned_bytes(vector<char>(1)), 32);
  EXPECT_EQ(owned_bytes(vector<char>(24)), 32);
  EXPECT_EQ(owned_bytes(vector<char>(25)), 48);
  EXPECT_EQ(owned_bytes(vector<char>(1000), vector<char>(1001)), 1008 + 1024);
}

TEST(OwnedBytes, IsZeroForWhatOwnsNothing) {
  struct Point {
    double x, y;
  };
  const string text = text_of(100);
  Cache<string> cache;
  EXPECT_EQ(owned_bytes(), 0);
  EXPECT_EQ(owned_bytes(1, Point{}, "literal", std::string_view(text), &text, std::atomic<int>()),
            0);
  EXPECT_EQ(owned_bytes(string("short"), vector<string>(), std::set<string>(), Key(7)), 0);
  EXPECT_EQ(owned_bytes(std::optional<string>(), std::unique_ptr<string>(), nlohmann::json(7)), 0);
  EXPECT_EQ(owned_bytes(std::tie(text), std::pair<const string&, int>(text, 1)), 0);
  EXPECT_EQ(owned_bytes(cache.put(1, text), std::weak_ptr<string>()), 0);
}

TEST(OwnedBytes, CountsCapacityAndNotSize) {
  EXPECT_TRUE(weighs_what_it_takes([] {
    std::pair<string, vector<string>> both;
    both.first.reserve(5000);
    both.second.reserve(300);
    return both;
  }));
}

TEST(OwnedBytes, KnowsStringsAndSequences) {
  EXPECT_TRUE(weighs_what_it_takes([] { return text_of(16); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::u32string(1000, U'x'); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return vector<bool>(100'000); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return vector(50, vector<int>(300)); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::deque<int>(10'000); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::deque<int>(); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::forward_list(20, text_of(500)); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::array{text_of(500), text_of(900)}; }));
  EXPECT_TRUE(weighs_what_it_takes(of_texts<vector<string>>));
  EXPECT_TRUE(weighs_what_it_takes(of_texts<std::deque<string>>));
  EXPECT_TRUE(weighs_what_it_takes(of_texts<std::list<string>>));
  EXPECT_TRUE(weighs_what_it_takes(pushed_texts<std::stack<string>>));
  EXPECT_TRUE(weighs_what_it_takes(pushed_texts<std::queue<string>>));
  EXPECT_TRUE(weighs_what_it_takes(pushed_texts<std::priority_queue<string>>));
}

TEST(OwnedBytes, KnowsSetsAndMaps) {
  EXPECT_TRUE(weighs_what_it_takes(of_texts<std::set<string>>));
  EXPECT_TRUE(weighs_what_it_takes(of_texts<std::multiset<string>>));
  EXPECT_TRUE(weighs_what_it_takes(of_texts<std::unordered_set<string>>));
  EXPECT_TRUE(weighs_what_it_takes(of_texts<std::unordered_multiset<string>>));
  EXPECT_TRUE(weighs_what_it_takes(map_of_texts<std::map<string, string>>));
  EXPECT_TRUE(weighs_what_it_takes(map_of_texts<std::multimap<string, string>>));
  EXPECT_TRUE(weighs_what_it_takes(map_of_texts<std::unordered_map<string, string>>));
  EXPECT_TRUE(weighs_what_it_takes(map_of_texts<std::unordered_multimap<string, string>>));
}

TEST(OwnedBytes, KnowsTheSizeOfEachContainersNodes) {
  using Pair = std::pair<const int64_t, int64_t>;
  struct MayThrow {
    size_t operator()(int64_t key) const { return static_cast<size_t>(key); }
  };
  const auto number = +[](int i) { return int64_t{i}; };
  const auto pair = +[](int i) { return Pair(i, i); };
  const auto word = +[](int i) { return std::to_string(i); };
  using Equal = std::equal_to<>;
  expect_exact_nodes<std::list<int64_t, Tallying<int64_t>>>(number);
  expect_exact_nodes<std::list<Pair, Tallying<Pair>>>(pair);
  expect_exact_nodes<std::set<int64_t, std::less<>, Tallying<int64_t>>>(number);
  expect_exact_nodes<std::map<int64_t, int64_t, std::less<>, Tallying<Pair>>>(pair);
  expect_exact_nodes<std::unordered_set<string, std::hash<string>, Equal, Tallying<string>>>(word);
  expect_exact_nodes<
      std::unordered_map<int64_t, int64_t, std::hash<int64_t>, Equal, Tallying<Pair>>>(pair);
  expect_exact_nodes<std::unordered_map<int64_t, int64_t, MayThrow, Equal, Tallying<Pair>>>(pair);
}

TEST(OwnedBytes, KnowsWrappersAndPointers) {
  using Page = std::array<char, 4000>;
  EXPECT_TRUE(weighs_what_it_takes([] { return std::optional(text_of(500)); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::variant<int, string, Tree>(text_of(500)); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::pair(text_of(500), vector<int>(500)); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::tuple(1, text_of(500), text_of(900)); }));
  EXPECT_TRUE(weighs_what_it_takes(
      [] { return std::make_unique<std::pair<Page, string>>(Page{}, text_of(500)); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::make_shared<const Page>(); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return std::make_shared<string>(500, 'x'); }));
  EXPECT_TRUE(weighs_what_it_takes([] { return Key(text_of(5000)); }));
}

template <class Json>
Json sample_document() {
  Json document = {{text_of(3000), text_of(4000)}, {"binary", Json::binary(vector<uint8_t>(5000))}};
  document["list"] = vector<double>(500);
  document["nested"]["deeper"].push_back(text_of(6000));
  return document;
}

TEST(OwnedBytes, KnowsJson) {
  EXPECT_TRUE(weighs_what_it_takes(sample_document<nlohmann::json>));
  EXPECT_TRUE(weighs_what_it_takes(sample_document<nlohmann::ordered_json>));
  // A map, a node with a short key, and a short string.
  EXPECT_EQ(owned_bytes(nlohmann::json{{"a", "b"}}), 64 + 96 + 48);
}

TEST(OwnedBytes, WeighsJsonOfAnyDepth) {
  constexpr size_t kDepth = 50'000;
  nlohmann::json deep;
  nlohmann::json* innermost = &deep;
  for (size_t i = 0; i < kDepth; ++i) innermost = &innermost->emplace_back();
  EXPECT_EQ(owned_bytes(deep), kDepth * (32 + 32));
}

TEST(OwnedBytes, FollowsRecursiveTypes) {
  EXPECT_TRUE(weighs_what_it_takes([] {
    Tree tree;
    tree.children.emplace_back().children.emplace_back().label = text_of(500);
    tree.spare = std::make_unique<Tree>();
    tree.spare->label = text_of(900);
    return tree;
  }));
  Chain chain;
  chain.links[1].links[2];
  EXPECT_EQ(owned_bytes(chain), 2 * 96);
}

template <class V>
void expect_found(size_t bytes) {
  EXPECT_EQ(magazine::owned_bytes(std::optional(V{}), std::array<V, 2>{}), 3 * bytes);
  EXPECT_EQ(charged_for(V{}), bytes);
}

TEST(OwnedBytes, FindsFreeFunctionsInAllThreeNamespaces) {
  expect_found<vendor::InOwnNamespace>(1);
  expect_found<vendor::InMagazine>(2);
  expect_found<vendor::InGlobal>(3);
  expect_found<vendor::ByValue>(4);
  expect_found<vendor::Box<int>>(5);
  expect_found<vendor::Befriended>(6);
  expect_found<vendor::Both>(7);
  expect_found<vendor::Handle>(8);
  EXPECT_EQ(charged_for(string()), 0);
}

// It works in an ordinary pool, and a byte pool refuses it unless it is given a heft.
template <class V>
void expect_unknown() {
  EXPECT_EQ(Cache<V>().emplace(1).heft(), 0);
  Cache<V> cache({.max_bytes = 1 << 20});
  EXPECT_THROW(cache.emplace(1), std::logic_error) << typeid(V).name();
  cache.weigh_with([](const V& /*value*/) { return 5000; });
  EXPECT_GT(cache.emplace(1).heft(), 5000);
}

struct Nested : vector<Nested> {};
struct Expression {
  std::variant<int, vector<Expression>> terms;
};
struct ItsOwnValue {
  using value_type = ItsOwnValue;  // NOLINT(readability-identifier-naming)
  string text;
};
struct Abstract {
  virtual ~Abstract() = default;
  virtual void run() = 0;
};
struct OtherMeaning {
  string owned_bytes;
};
struct OnlyMutable {
  size_t owned_bytes() { return text.size(); }
  string text;
};

TEST(OwnedBytes, NoTypeStopsACacheFromCompiling) {
  expect_unknown<std::shared_ptr<vendor::Opaque>>();
  expect_unknown<vector<std::shared_ptr<const vendor::Opaque>>>();
  expect_unknown<std::shared_ptr<void>>();
  expect_unknown<std::shared_ptr<char[]>>();
  expect_unknown<std::unique_ptr<char[]>>();
  expect_unknown<std::unique_ptr<Abstract>>();
  expect_unknown<std::map<int, std::optional<std::any>>>();
  expect_unknown<std::function<void()>>();
  expect_unknown<Nested>();
  expect_unknown<Expression>();
  expect_unknown<ItsOwnValue>();
  expect_unknown<OtherMeaning>();
  expect_unknown<OnlyMutable>();
  EXPECT_EQ(charged_for<vendor::Opaque*>(nullptr), 0);
  EXPECT_EQ(charged_for(std::weak_ptr<vendor::Opaque>()), 0);
}

}  // namespace
}  // namespace magazine::test
