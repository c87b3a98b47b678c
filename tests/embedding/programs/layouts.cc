// Checks owned_bytes() against what is allocated, with any standard library and any malloc.

#include <magazine/owned_bytes.h>
#include <malloc.h>

#include <atomic>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <source_location>

#include "check.h"

namespace {

using magazine::internal::malloc_bytes;

// Each block begins with the size that was asked for.
constexpr size_t kPrefixBytes = 16;
// Atomic, or clang would assume that `new` leaves it alone.
std::atomic<size_t> bytes_taken = 0;

// Allows `slack` bytes either way.
template <class Make>
void check_weight(Make make, size_t slack = 0,
                  std::source_location site = std::source_location::current()) {
  const size_t before = bytes_taken;
  const auto value = make();
  const size_t taken = bytes_taken - before;
  const size_t owned = magazine::owned_bytes(value);
  const bool is_right = owned <= taken + slack && taken <= owned + slack;
  if (!is_right) std::fprintf(stderr, "It owns %zu, but took %zu\n", owned, taken);
  check(is_right, site);
}

template <class Container>
void check_container(size_t slack = 0,
                     std::source_location site = std::source_location::current()) {
  for (const int count : {0, 1, 100, 3000}) {
    const auto make = [count] {
      Container container;
      for (int i = 0; i < count; ++i) {
        if constexpr (requires { typename Container::mapped_type; }) {
          container[i];
        } else if constexpr (std::is_same_v<typename Container::value_type, std::string>) {
          container.insert(container.end(), std::to_string(i) + std::string(40, 'x'));
        } else if constexpr (requires { container.push_back(i); }) {
          container.push_back(i);
        } else {
          container.insert(container.end(), i);
        }
      }
      return container;
    };
    check_weight(make, count > 100 ? slack : 0, site);
  }
}

void check_types() {
  check_container<std::vector<std::string>>();
  check_container<std::list<int>>();
  check_container<std::set<int>>();
  check_container<std::map<int, int64_t>>();
  check_container<std::unordered_set<std::string>>();
  check_container<std::unordered_set<int>>();
  check_container<std::unordered_map<int, int64_t>>();
  // A deque does not tell how often its table of blocks has grown.
  check_container<std::deque<int>>(256);
  check_weight([] {
    std::deque<int> emptied(1);
    emptied.pop_back();
    return emptied;
  });
  check_weight([] { return std::forward_list<int>(100); });
  check_weight([] { return std::vector<bool>(10'000); });
  check_weight([] { return std::string(20, 'x'); });
  check_weight([] { return std::make_shared<std::array<char, 16>>(); });
  check_weight([] { return std::make_shared<std::array<char, 24>>(); });
  check_weight([] { return std::make_unique<std::string>(100, 'x'); });
}

// glibc has a word before each block, and may give two more than it must.
void check_rounding(bool is_glibc) {
  for (size_t size = 1; size < (120 << 10); size += 1 + (size / 16)) {
    void* block = std::malloc(size);
    const size_t taken = malloc_usable_size(block) + (is_glibc ? 8 : 0);
    std::free(block);
    check(taken == malloc_bytes(size) || (is_glibc && taken == malloc_bytes(size) + 16));
  }
}

}  // namespace

[[gnu::noinline]] void* operator new(size_t size) {
  auto* block = static_cast<size_t*>(std::malloc(kPrefixBytes + size));
  if (block == nullptr) throw std::bad_alloc();
  *block = size;
  bytes_taken += malloc_bytes(size);
  return block + (kPrefixBytes / sizeof size);
}

[[gnu::noinline]] void operator delete(void* memory) noexcept {
  if (memory == nullptr) return;
  size_t* block = static_cast<size_t*>(memory) - (kPrefixBytes / sizeof(size_t));
  bytes_taken -= malloc_bytes(*block);
  std::free(block);
}

void operator delete(void* memory, size_t /*size*/) noexcept { operator delete(memory); }

// Give it an argument if another malloc is preloaded.
int main(int argc, char** /*argv*/) {
  check_rounding(argc == 1);
  check_types();
}
