// One entry in one allocation: this header, the key's bytes, then the value.
//
// A node is *cached* from its insertion until it is marked kRemoved, *detached* from then until
// its last release, when its value is destroyed, and *retired* until the Reclaimer frees it.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <utility>

#include "magazine/internal/engine.h"
#include "magazine/internal/key_view.h"
#include "magazine/options.h"

namespace magazine::internal {

class SpareNodes;

// Stamps and times in nanoseconds. A billion stamps a second would take 292 years to reach kNever.
using Rank = int64_t;
inline constexpr Rank kNever = std::numeric_limits<Rank>::max();

// The age of a node that can expire. Others do not pay for it.
struct Timer {
  static constexpr int64_t kCacheMaxAge = -1;

  Timer(CacheCore& its_cache, Node& its_node, int64_t now)
      : cache(&its_cache), node(&its_node), born(now) {}

  CacheCore* const cache;
  Node* const node;
  std::atomic<int64_t> born;
  std::atomic<int64_t> max_age{kCacheMaxAge};
  size_t position = 0;  // In its cache's heap of deadlines.
};

// Relaxed accesses below are to fields that are written only before publication or under the
// pool's lock, and are atomic only so that unlocked readers get some whole value.
struct Node {
  // `state` is a count of references under these flags, which change only under the pool's lock.
  static constexpr uint32_t kRemoved = 1U << 31;    // No lookup may take a reference any more.
  static constexpr uint32_t kWatched = 1U << 30;    // Eviction awaits its last release.
  static constexpr uint32_t kUncounted = 1U << 29;  // It may have holders outside the count.
  static constexpr uint32_t kOversized = 1U << 28;  // Over a limit all by itself.
  static constexpr uint32_t kTimed = 1U << 27;      // It has a Timer.
  static constexpr uint32_t kCountMask = kTimed - 1;
  // The other half of the range is for references that the library must add without failing.
  static constexpr uint32_t kMaxReferences = kTimed / 2;

  // A range of bits in `packed`.
  struct Field {
    int shift;
    int bits;
    constexpr uint32_t mask() const { return ((1U << bits) - 1) << shift; }
  };
  static constexpr Field kKeySize{0, 21};
  static constexpr Field kKeyForm{21, 1};
  static constexpr Field kQueue{22, 2};
  static constexpr Field kPolicyBits{24, 4};
  static constexpr Field kSharedHits{28, 2};  // Hits under contention, saturating.
  static constexpr Field kCause{24, 3};       // Takes the policy's place once the node is removed.
  static_assert(kMaxKeyBytes <= (size_t{1} << kKeySize.bits) - 1);

  static size_t allocation_size(size_t key_size, const ValueType& type);

  // A node with one reference and no value yet. `spares` may be null.
  static Node* allocate(CacheCore& cache, KeyView key, const ValueType& type, SpareNodes* spares);
  static void deallocate(Node* node, SpareNodes* spares) noexcept;

  // For a removed node with no references, which needs its stamp no more: keeps its size there for
  // deallocate(), and returns it.
  size_t weigh_remains(const ValueType& type) {
    const size_t bytes = allocation_size(get(kKeySize), type);
    set_stamp(static_cast<Rank>(bytes));
    return bytes;
  }

  uint32_t get(Field field) const {
    return (packed.load(std::memory_order_relaxed) & field.mask()) >> field.shift;
  }
  void set(Field field, uint32_t value) {
    const uint32_t others = packed.load(std::memory_order_relaxed) & ~field.mask();
    packed.store(others | (value << field.shift), std::memory_order_relaxed);
  }

  bool is(uint32_t flag) const { return (state.load(std::memory_order_relaxed) & flag) != 0; }

  uint64_t heft() const { return stored_heft.load(std::memory_order_relaxed); }
  void set_heft(uint64_t heft) { stored_heft.store(heft, std::memory_order_relaxed); }

  Rank stamp() const { return stored_stamp.load(std::memory_order_relaxed); }
  void set_stamp(Rank stamp) { stored_stamp.store(stamp, std::memory_order_relaxed); }

  // Empty for a value that was never cached, and so is not reported to on_remove.
  std::optional<Cause> cause() const {
    if (get(kCause) == 0) return std::nullopt;
    return static_cast<Cause>(get(kCause) - 1);
  }
  void set_cause(std::optional<Cause> cause) {
    set(kCause, cause ? static_cast<uint32_t>(*cause) + 1 : 0);
  }

  KeyView key() const {
    return {{key_bytes(), get(kKeySize)}, static_cast<KeyForm>(get(kKeyForm))};
  }
  [[gnu::always_inline]] bool has_key(KeyView other) const {
    const size_t size = other.bytes.size();
    const uint32_t shape =
        packed.load(std::memory_order_relaxed) & (kKeySize.mask() | kKeyForm.mask());
    return shape == size + (size_t{static_cast<uint8_t>(other.form)} << kKeyForm.shift) &&
           same_bytes(key_bytes(), other.bytes);
  }

  void* value(const ValueType& type) { return value_address(this, get(kKeySize), type.alignment); }

  // The acquires pair with attach().
  Timer* timer() const { return as_timer(owner.load(std::memory_order_acquire)); }
  CacheCore& cache() const {
    std::byte* tagged = owner.load(std::memory_order_acquire);
    const Timer* timed = as_timer(tagged);
    return timed != nullptr ? *timed->cache : *reinterpret_cast<CacheCore*>(tagged);
  }
  void attach(Timer* timer) {
    owner.store(reinterpret_cast<std::byte*>(timer) + 1, std::memory_order_release);
    state.fetch_or(kTimed);
  }

  // Neighbours in a Queue. Once the node has left it, `newer` chains it into a NodeList.
  Node* older = nullptr;
  Node* newer = nullptr;
  std::atomic<uint64_t> stored_heft{0};
  std::atomic<std::byte*> owner{nullptr};  // The CacheCore, or one byte into the Timer.

  // What a hit reads comes last, next to the key.
  std::atomic<Rank> stored_stamp{0};
  std::atomic<uint32_t> state{1};
  std::atomic<uint32_t> packed{0};

 private:
  const char* key_bytes() const { return reinterpret_cast<const char*>(this + 1); }

  template <class Word>
  static bool same_ends(const char* a, const char* b, size_t size) {
    const size_t last = size - sizeof(Word);
    return load_word<Word>(a) == load_word<Word>(b) &&
           load_word<Word>(a + last) == load_word<Word>(b + last);
  }

  // Most keys are a word or two, and a call to memcmp would cost a hit its registers.
  [[gnu::always_inline]] static bool same_bytes(const char* a, std::string_view other) {
    const char* b = other.data();
    const size_t size = other.size();
    if (size >= 8) [[likely]] {
      for (size_t end = 16; end < size; end += 8) {
        if (load_word<uint64_t>(a + end - 8) != load_word<uint64_t>(b + end - 8)) return false;
      }
      return same_ends<uint64_t>(a, b, size);
    }
    if (size >= 4) return same_ends<uint32_t>(a, b, size);
    if (size >= 2) return same_ends<uint16_t>(a, b, size);
    return size == 0 || *a == *b;
  }

  static Timer* as_timer(std::byte* tagged) {
    const bool timed = (reinterpret_cast<uintptr_t>(tagged) & 1) != 0;
    return timed ? reinterpret_cast<Timer*>(tagged - 1) : nullptr;
  }
};

// With a 16-byte key and an 8-byte value, this exactly fills an 80-byte chunk of glibc's malloc.
static_assert(sizeof(Node) == kNodeHeaderBytes);

// Removed nodes. It never allocates.
class NodeList {
 public:
  bool empty() const { return first_ == nullptr; }

  void push(Node& node) {
    node.newer = nullptr;
    (empty() ? first_ : last_->newer) = &node;
    last_ = &node;
  }

  // Writes no other node.
  void push_front(Node& node) {
    if (empty()) last_ = &node;
    node.newer = std::exchange(first_, &node);
  }

  Node* pop() {
    Node* node = first_;
    if (node != nullptr) first_ = node->newer;
    return node;
  }

  void take_all(NodeList& other) {
    if (other.empty()) return;
    (empty() ? first_ : last_->newer) = other.first_;
    last_ = other.last_;
    other = {};
  }

 private:
  Node* first_ = nullptr;
  Node* last_ = nullptr;
};

}  // namespace magazine::internal
