#include "write/weighing.h"

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "text/printable.h"
#include "text/type_name.h"
#include "write/paged_nodes.h"

namespace magazine::internal {
namespace {

// An entry's shares of what its cache keeps for all. The index takes 14 to 28 bytes, as it doubles.
// A full queue takes 10. That of deadlines takes up to 30, since eviction leaves gaps all over it.
// The history has three keys for each entry.
constexpr uint64_t kIndexBytes = 21;
constexpr uint64_t kQueueBytes = 11;
constexpr uint64_t kDeadlineBytes = 20;
constexpr uint64_t kHistoryBytes = 38;

// For CacheOptions::charge_overhead: the header, malloc's rounding and those shares, on average.
constexpr uint64_t kAverageBytesPerNode = 82;
constexpr uint64_t kAverageBytesPerAge = 64;

size_t size_of_bytes(const CacheCore& cache, Node& node) {
  return static_cast<const Bytes*>(node.value(cache.type))->size();
}

uint64_t overhead_of(const CacheCore& cache, Node& node) {
  const size_t key_size = node.get(Node::kKeySize);
  if (!cache.counts_bytes) {
    const bool has_ages = cache.ages.max_age() != kNever || cache.ages.has_long_annexes();
    return kAverageBytesPerNode + key_size + (has_ages ? kAverageBytesPerAge : 0);
  }
  const uint64_t shares =
      kIndexBytes + kQueueBytes + (cache.history() != nullptr ? kHistoryBytes : 0);
  const uint64_t age = Ages::has_age(node) ? heft_of_age(cache) : 0;
  if (!cache.type.is_bytes) {
    return malloc_bytes(cache.node_size(key_size)) + cache.type.bytes_beside + shares + age;
  }
  return cell_of(node).bytes() - size_of_bytes(cache, node) + shares +
         (age != 0 && node.bytes_in_front() != 0 ? kDeadlineBytes : age);
}

[[gnu::noinline]] uint64_t heft_of_tags(const TagList& tags) {
  return malloc_bytes(tags.bytes()) + (tags.size() * TagIndex::kBytesPerTag);
}

[[noreturn, gnu::noinline]] void throw_unweighable(const CacheCore& cache) {
  throw std::logic_error(absl::StrCat(
      "magazine: ", printable_path(cache.path()), " is in a byte pool, but cannot tell how many ",
      "bytes a ", type_name(*cache.type.id), " owns. Give the type a member `size_t owned_bytes() ",
      "const` or a free function owned_bytes()",
      cache.keeps_sizes ? "" : ", or call weigh_with(), or pass a heft"));
}

[[gnu::noinline]] void warn_of_size(const CacheCore& cache, const std::type_info& pointer) {
  const std::string warning = absl::StrCat(
      "magazine: ", printable_path(cache.path()), " cannot tell the size of the buffer or derived ",
      "object behind a ", type_name(pointer), ", so its pool may hold more than max_bytes. Count ",
      "it in a free function owned_bytes() for that pointer, or in place of the pointer in its ",
      "owner's owned_bytes()", cache.keeps_sizes ? "" : ", or call weigh_with(), or pass a heft",
      "\n");
  if (!cache.has_warned_of_size.exchange(true)) std::fputs(warning.c_str(), stderr);
}

char* size_field(const CacheCore& cache, Node& node) {
  return static_cast<char*>(node.value(cache.type)) + cache.type.size - sizeof(uint64_t);
}

}  // namespace

std::optional<uint64_t> weigh_value(const CacheCore& cache, Node& node) {
  const void* value = node.value(cache.type);
  if (!cache.keeps_sizes) {
    if (const std::optional<uint64_t> heft = cache.weigher(value)) return heft;
  }
  if (!cache.counts_bytes) return std::nullopt;
  if (cache.type.owned_bytes == nullptr) throw_unweighable(cache);
  return cache.type.owned_bytes(value, cache);
}

size_t walk_value(const CacheCore& cache, absl::FunctionRef<size_t()> weigh) {
  const std::type_info* unsized = nullptr;
  const size_t bytes = start_walk(weigh, cache.has_warned_of_size ? nullptr : &unsized);
  if (unsized != nullptr) warn_of_size(cache, *unsized);
  return bytes;
}

uint64_t overhead_in_heft(const CacheCore& cache, Node& node) {
  if (!cache.charge_overhead) return 0;
  return overhead_of(cache, node) + (node.tags() != nullptr ? heft_of_tags(*node.tags()) : 0);
}

uint64_t heft_with_overhead(const CacheCore& cache, Node& node, uint64_t value_heft) {
  if (!cache.charge_overhead) return value_heft;
  if (cache.type.is_bytes && cache.counts_bytes) {  // They are resident, whatever it is told.
    value_heft = std::max(value_heft, size_of_bytes(cache, node));
  }
  const uint64_t overhead = overhead_in_heft(cache, node);
  if (value_heft > kNoLimit - overhead) throw_heft_overflow(value_heft);
  return value_heft + overhead;
}

uint64_t heft_of_age(const CacheCore& cache) {
  if (!cache.counts_bytes) return 0;
  const bool is_long = cache.ages.has_long_annexes();
  return malloc_bytes(is_long ? sizeof(LongAnnex) : sizeof(Annex)) + kDeadlineBytes;
}

[[gnu::noinline]] void throw_heft_overflow(uint64_t heft) {
  throw std::overflow_error(
      absl::StrCat("magazine: a heft of ", heft, " would overflow the pool's 64-bit total"));
}

uint64_t size_of(const CacheCore& cache, Node& node) {
  return cache.keeps_sizes ? load_word<uint64_t>(size_field(cache, node)) : node.heft();
}

[[gnu::noinline, gnu::flatten]] Weight weigh_new(const CacheCore& cache, Node& node,
                                                 std::optional<uint64_t> given) {
  uint64_t size = 0;
  if (cache.keeps_sizes) {
    size = given ? *given : cache.weigher(node.value(cache.type)).value_or(0);
    std::memcpy(size_field(cache, node), &size, sizeof size);
    given.reset();
  }
  if (!given) given = weigh_value(cache, node);
  return {heft_with_overhead(cache, node, given.value_or(0)), size};
}

uint64_t size_of(Node& node) { return size_of(node.cache(), node); }

}  // namespace magazine::internal
