// Values that share, have cycles, are deep, or hide their size.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "bytes/byte_helpers.h"
#include "magazine/lru_map.h"
#include "support/allocations.h"
#include "support/small_stack.h"

namespace magazine::test {
namespace {

using internal::malloc_bytes;
using std::make_shared;
using std::shared_ptr;
using std::string;
using std::vector;
using testing::HasSubstr;

template <class T>
size_t shared_block() {
  return malloc_bytes(16 + sizeof(T));
}

struct Vertex {
  size_t owned_bytes() const { return magazine::owned_bytes(left, right); }
  shared_ptr<Vertex> left{}, right{};
};

TEST(SharedValues, CountACycleOnce) {
  const auto first = make_shared<Vertex>();
  first->left = make_shared<Vertex>(Vertex{first, first});
  first->right = first;
  EXPECT_EQ(magazine::owned_bytes(first), 2 * shared_block<Vertex>());
  EXPECT_EQ(charged_for(first), 2 * shared_block<Vertex>());
  *first = {};
}

TEST(SharedValues, CountACycleWithoutOwnersOnce) {
  Vertex vertex;
  vertex.left = shared_ptr<Vertex>(shared_ptr<void>(), &vertex);
  EXPECT_EQ(magazine::owned_bytes(vertex), shared_block<Vertex>());
}

TEST(SharedValues, CountSharedChildrenOnce) {
  shared_ptr<Vertex> top;
  for (int i = 0; i < 26; ++i) top = make_shared<Vertex>(Vertex{top, top});
  EXPECT_EQ(charged_for(top), 26 * shared_block<Vertex>());
}

TEST(SharedValues, CountAgainInAnotherValue) {
  const auto text = make_shared<string>(1000, 'x');
  const size_t once = shared_block<string>() + 1024;
  EXPECT_EQ(magazine::owned_bytes(text, text, shared_ptr<const string>(text)), once);
  EXPECT_EQ(magazine::owned_bytes(text), once);
  EXPECT_EQ(charged_for(std::array{text, text}), once);
  EXPECT_EQ(charged_for(vector(2, std::optional(text))), once + malloc_bytes(48));

  // Even in one that is inserted while this one is weighed.
  struct Inserter {
    size_t owned_bytes() const {
      const size_t first = magazine::owned_bytes(text);
      const size_t in_another = charged_for(text);
      return first + in_another + magazine::owned_bytes(text);
    }
    shared_ptr<string> text;
  };
  EXPECT_EQ(charged_for(Inserter{text}), 2 * once);
}

TEST(SharedValues, AreNotHiddenByAPointerToTheirFirstMember) {
  const auto both = make_shared<std::pair<int, string>>(1, text_of(1000));
  const shared_ptr<int> first(both, &both->first);
  EXPECT_GE(magazine::owned_bytes(first, both), magazine::owned_bytes(both));
}

TEST(SharedValues, KeepTheirUseCount) {
  struct Counter {
    size_t owned_bytes() const {
      magazine::owned_bytes(number);
      return static_cast<size_t>(number.use_count());
    }
    shared_ptr<int> number = make_shared<int>();
  };
  EXPECT_EQ(magazine::owned_bytes(Counter()), 1);
}

TEST(SharedValues, AreNotMistakenForTemporariesAtTheSameAddress) {
  struct Maker {
    static size_t owned_bytes() {
      int place = 0;
      size_t bytes = 0;
      for (int i = 0; i < 10; ++i) {
        bytes += magazine::owned_bytes(shared_ptr<int>(&place, [](int* /*place*/) {}));
        bytes += magazine::owned_bytes(make_shared<int>());
      }
      return bytes;
    }
  };
  EXPECT_EQ(magazine::owned_bytes(Maker()), 20 * shared_block<int>());
}

TEST(SharedValues, NeedNoAllocationIfTheyAreFew) {
  const std::array texts{make_shared<string>(), make_shared<string>(), make_shared<string>()};
  const uint64_t before = allocations();
  EXPECT_EQ(magazine::owned_bytes(texts), 3 * shared_block<string>());
  EXPECT_EQ(allocations(), before);
}

static_assert(!internal::needs_walk<string>() && !internal::needs_walk<vector<string>>() &&
              !internal::needs_walk<std::map<Key, std::unique_ptr<vector<int>>>>());

// Each level owns the next through `Next`, and asks `weigh` if there is one.
template <template <class...> class Next>
struct Level {
  Level() = default;
  Level(Level&&) noexcept = default;
  ~Level() {
    while (Level* below = next_level()) next = Next<Level>(std::move(below->next));
  }

  Level* next_level() {
    if constexpr (requires { next.data(); }) {
      return next.empty() ? nullptr : next.data();
    } else {
      return next.get();
    }
  }

  // Returns the last of them.
  Level& add_levels(size_t count) {
    Level* last = this;
    for (; count > 0; --count, last = last->next_level()) {
      if constexpr (requires { next.data(); }) {
        last->next.emplace_back();
      } else if constexpr (requires { next.use_count(); }) {
        last->next = make_shared<Level>();
      } else {
        last->next = std::make_unique<Level>();
      }
    }
    return *last;
  }

  size_t owned_bytes() const { return weigh ? weigh(*this) : magazine::owned_bytes(next); }

  Next<Level> next{};
  size_t (*weigh)(const Level&) = nullptr;
};

template <class T>
using Sole = std::unique_ptr<T>;
using SoleLevel = Level<Sole>;

constexpr size_t kShallowStack = 32 << 10;

template <template <class...> class Next>
void expect_a_million(size_t header) {
#ifdef ABSL_HAVE_THREAD_SANITIZER
  constexpr size_t kLevels = 50'000;  // It would take a minute over a million.
#else
  constexpr size_t kLevels = 1'000'000;
#endif
  Level<Next> top;
  top.add_levels(kLevels);
  Cache<Level<Next>> cache({.max_bytes = kNoLimit});
  const uint64_t overhead = cache.emplace(1).heft();
  on_small_stack(kShallowStack, [&] {
    EXPECT_EQ(cache.put(2, std::move(top)).heft() - overhead,
              kLevels * malloc_bytes(header + sizeof top));
  });
}

TEST(DeepValues, OfSharedPointersFitASmallStack) { expect_a_million<shared_ptr>(16); }
TEST(DeepValues, OfUniquePointersFitASmallStack) { expect_a_million<Sole>(0); }
TEST(DeepValues, OfVectorsFitASmallStack) { expect_a_million<vector>(0); }

TEST(DeepValues, GiveEachFunctionItsTrueResultOnItsOwnThread) {
  static thread_local size_t calls_here = 0;
  constexpr size_t kLevels = 30'000;
  SoleLevel top;
  top.add_levels(kLevels);
  for (SoleLevel* level = &top; level != nullptr; level = level->next_level()) {
    level->weigh = [](const SoleLevel& self) -> size_t {
      ++calls_here;
      if (!self.next) return 0;
      const size_t temporary = magazine::owned_bytes(vector<Claim>(1, Claim{7}));
      return ((magazine::owned_bytes(*self.next) * 3) + temporary) % 1'000'003;
    };
  }
  size_t expected = 0;
  for (size_t i = 0; i < kLevels; ++i) expected = ((expected * 3) + 32 + 7) % 1'000'003;
  on_small_stack(kShallowStack, [&] {
    EXPECT_EQ(magazine::owned_bytes(top), expected);
    EXPECT_EQ(calls_here, kLevels + 1);
  });
}

TEST(DeepValues, PassOnAnException) {
  SoleLevel top;
  top.add_levels(30'000).weigh = [](const SoleLevel&) -> size_t { throw std::range_error("last"); };
  EXPECT_THROW(magazine::owned_bytes(top), std::range_error);

  // The walk goes on if a function catches it.
  top.weigh = [](const SoleLevel& self) {
    size_t caught = 0;
    for (int i = 0; i < 3; ++i) {
      try {
        magazine::owned_bytes(self.next);
      } catch (const std::range_error&) {
        ++caught;
      }
    }
    return caught;
  };
  EXPECT_EQ(magazine::owned_bytes(top), 3);
}

TEST(DeepValues, SurviveTheFailureOfEachAllocation) {
  Level<shared_ptr> top;
  top.add_levels(200);
  const size_t expected = 200 * shared_block<Level<shared_ptr>>();
  for (uint64_t nth = 0;; ++nth) {
    const FailAllocation failure(nth);
    try {
      EXPECT_EQ(magazine::owned_bytes(top), expected);
      break;
    } catch (const std::bad_alloc&) {
      EXPECT_TRUE(failure.fired());
    }
  }
}

TEST(DeepValues, AreRefusedIfTheyHaveNoEnd) {
#if defined(ABSL_HAVE_ADDRESS_SANITIZER) || defined(ABSL_HAVE_THREAD_SANITIZER)
  GTEST_SKIP() << "The sanitizers take too much memory for each stack.";
#endif
  struct Endless {
    size_t owned_bytes() const {
      // It uses up the stacks without touching them.
      auto* const volatile room = static_cast<char*>(__builtin_alloca(256 << 10));
      return magazine::owned_bytes(*this) + (room == nullptr ? 1 : 0);
    }
  };
  EXPECT_THROW(magazine::owned_bytes(Endless()), std::length_error);
}

struct Figure {
  virtual ~Figure() = default;
  virtual size_t owned_bytes() const { return 0; }
};
struct Named {
  virtual ~Named() = default;
  static size_t owned_bytes() { return 0; }
};
struct Bitmap : Figure, Named {
  size_t owned_bytes() const override { return 0; }
  std::array<char, 4000> pixels{};
};
template <class T>
struct Generic : Figure {};

TEST(SharedValues, CountOnceThroughDifferentBases) {
  const auto bitmap = make_shared<Bitmap>();
  EXPECT_EQ(magazine::owned_bytes(bitmap, shared_ptr<Figure>(bitmap), shared_ptr<Named>(bitmap)),
            shared_block<Bitmap>());
}

template <class Action>
string errors_of(Action action) {
  testing::internal::CaptureStderr();
  action();
  return testing::internal::GetCapturedStderr();
}

template <class V>
string warning_for(V value) {
  return errors_of([&] { Cache<V>({.max_bytes = 1 << 20}).put(1, std::move(value)); });
}

template <class T>
shared_ptr<T> shared_buffer() {
  return shared_ptr<T>(new T[100](), std::default_delete<T[]>());
}

TEST(UnknownSizes, AreReportedOnceForEachCache) {
  Pool pool({.max_bytes = 1 << 20});
  for (const char* name : {"first", "second"}) {
    auto cache = pool.cache<shared_ptr<char>>(name);
    const string warning = errors_of([&] {
      for (int key = 0; key < 3; ++key) cache.put(key, shared_buffer<char>()).reweigh();
    });
    EXPECT_EQ(cache.count(), 3);
    EXPECT_EQ(std::ranges::count(warning, '\n'), 1);
    for (const char* part : {name, "shared_ptr<char>", "owned_bytes()", "weigh_with()", "a heft"}) {
      EXPECT_THAT(warning, HasSubstr(part));
    }
  }
}

TEST(UnknownSizes, AreThoseOfBuffersAndDerivedObjects) {
  struct Point {
    int x, y;
  };
  const auto bytes = make_shared<vector<uint8_t>>(100);
  EXPECT_THAT(warning_for(shared_ptr<const uint8_t>(bytes, bytes->data())),
              HasSubstr("shared_ptr<unsigned char const>"));
  EXPECT_THAT(warning_for(shared_buffer<std::byte>()), HasSubstr("std::byte"));
  EXPECT_THAT(warning_for<shared_ptr<const float>>(shared_buffer<float>()), HasSubstr("float"));
  EXPECT_THAT(warning_for(shared_buffer<Point>()), HasSubstr("Point"));
  EXPECT_THAT(warning_for(shared_ptr<int>(static_cast<int*>(std::malloc(400)), std::free)),
              HasSubstr("shared_ptr<int>"));
  EXPECT_THAT(warning_for<shared_ptr<const Figure>>(make_shared<Bitmap>()), HasSubstr("Figure"));
  EXPECT_THAT(warning_for<Sole<Named>>(std::make_unique<Bitmap>()), HasSubstr("Named"));
}

TEST(UnknownSizes, AreReportedFromWithinAUsersType) {
  struct Packet {
    size_t owned_bytes() const { return magazine::owned_bytes(parts); }
    vector<shared_ptr<char>> parts;
  };
  EXPECT_THAT(warning_for(vector{Packet{{shared_buffer<char>()}}}), HasSubstr("shared_ptr<char>"));
}

TEST(UnknownSizes, AreReportedByAMapWithoutTheRemediesThatItLacks) {
  Pool pool({.max_bytes = 1 << 20});
  LruMap<int, shared_ptr<char>> map(pool, "map");
  const string warning = errors_of([&] { map.set(1, shared_buffer<char>()); });
  EXPECT_THAT(warning, HasSubstr("owned_bytes()"));
  EXPECT_THAT(warning, testing::Not(HasSubstr("weigh_with()")));
}

struct Sprite : Figure {};
struct LargeSprite : Sprite {};
size_t owned_bytes(const shared_ptr<Sprite>& /*sprite*/) { return 5000; }

TEST(UnknownSizes, AreNotThoseThatAreKnown) {
  EXPECT_EQ(warning_for(shared_ptr<char>()), "");
  EXPECT_EQ(warning_for(std::make_unique<char>()), "");
  EXPECT_EQ(warning_for(make_shared<int>()), "");
  EXPECT_EQ(warning_for(make_shared<const Figure>()), "");
  EXPECT_EQ(warning_for(vector{make_shared<Bitmap>(), make_shared<Bitmap>()}), "");
  EXPECT_EQ(warning_for(std::make_unique<Generic<vector<int>>>()), "");
  EXPECT_EQ(warning_for<shared_ptr<Sprite>>(make_shared<LargeSprite>()), "");
}

TEST(UnknownSizes, DoNotMatterGivenAHeftOrAWeigherOrNoBytePool) {
  const shared_ptr<char> buffer = shared_buffer<char>();
  Cache<shared_ptr<char>> cache({.max_bytes = 1 << 20});
  const string errors = errors_of([&] {
    cache.put(1, buffer, 100);
    cache.weigh_with([](const shared_ptr<char>& value) { return magazine::owned_bytes(value); });
    cache.put(2, buffer);
    Cache<shared_ptr<char>>().put(1, buffer);
  });
  EXPECT_EQ(errors, "");
}

}  // namespace
}  // namespace magazine::test
