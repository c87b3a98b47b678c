// One entry in one allocation: this header, the key's bytes, then the value.
//
// A node is in one of these states, and only ever moves down the list:
//
//   state     State           in the index  references  its value
//   draft     not removed     no            1           being made
//   cached    not removed     yes           any         alive
//   detached  removed         no            1 or more   alive
//   doomed    removed         no            0           awaiting on_remove and its destructor
//   dead      removed         no            0           gone
//   retired   removed         no            0           gone, and the Reclaimer has the node
//
// It may skip any but the first. A cached node is also *queued* in one stripe, and stays so until
// the holder of that stripe's lock takes it out, which may be before or after it is dead. Whoever
// does the second of those two things retires it.

#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "base/assert.h"
#include "base/rank.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/key_view.h"
#include "magazine/options.h"
#include "store/annex.h"

namespace magazine::internal {

class SpareNodes;

// A node's count of references, and what decides how they are taken. See references.h.
struct State {
  // The modes of a cached node. The first three count its uses.
  enum Mode : uint32_t {
    kUnused = 0,
    kUncounted = 3,  // It may have holders outside the count.
    kCounting,       // Those are being moved into the count.
    kWatched,        // Eviction awaits its last release.
    kLoading,        // It has no value yet, and audits list it.
  };

  static constexpr int kModeShift = 28;
  static constexpr uint32_t kRemoved = 1U << 31;  // The bits of the mode are then its cause.
  static constexpr uint32_t kTimed = 1U << 27;    // While it is cached: it can expire.
  static constexpr uint32_t kHalfDone = kTimed;   // Once it is removed: it is dead or unqueued.
  static constexpr uint32_t kCountMask = kTimed - 1;
  static constexpr uint32_t kChargeCode = 7;  // In place of a cause.
  // The other half of the range is for references that the library must add without failing.
  static constexpr uint32_t kMaxReferences = kTimed / 2;

  uint32_t count() const { return bits & kCountMask; }
  bool is_removed() const { return (bits & kRemoved) != 0; }
  bool is(Mode mode) const { return bits >> kModeShift == mode; }
  bool is_untimed(Mode mode) const { return (bits & ~kCountMask) == mode << kModeShift; }
  bool is_last_watched() const { return (bits & ~kTimed) == (kWatched << kModeShift | 1); }
  bool is_timed() const { return (bits & (kRemoved | kTimed)) == kTimed; }

  // A Charge is a detached node without a value.
  static State of_charge() { return {kRemoved | (kChargeCode << kModeShift) | kHalfDone | 1}; }
  bool is_charge() const { return bits >> kModeShift == of_charge().bits >> kModeShift; }

  // Empty for a value that was never cached, and so is not reported to on_remove.
  std::optional<Cause> cause() const {
    const uint32_t code = (bits & ~kRemoved) >> kModeShift;
    return code != 0 && code != kChargeCode ? std::optional(static_cast<Cause>(code - 1))
                                            : std::nullopt;
  }

  bool is_replaced() const { return is_removed() && cause() == Cause::kReplaced; }

  State pinned() const { return {bits + 1}; }
  State unpinned() const { return {bits - 1}; }
  State used() const { return {bits + (bits >> kModeShift < kUncounted ? 1U << kModeShift : 0)}; }
  State timed() const { return {bits | kTimed}; }
  State half_done() const { return {bits | kHalfDone}; }
  State in(Mode mode) const { return {(bits & (kTimed | kCountMask)) | (mode << kModeShift)}; }
  State removed(std::optional<Cause> cause) const {
    return {kRemoved | ((cause ? static_cast<uint32_t>(*cause) + 1 : 0) << kModeShift) | count()};
  }

  uint32_t bits;
};

// When a node was last used, and how many hits the order of eviction has yet to hear of.
struct Recency {
  static constexpr int kHitBits = 3;
  static constexpr uint32_t kMostHits = 4;  // No policy tells more apart.

  // A billion stamps a second would take 36 years to outgrow the rest of the word.
  static Recency of(Rank stamp, uint32_t hits = 0) { return {(stamp << kHitBits) + hits}; }

  // A node in a NodeList has a link here instead, which reads as stamp 0 and no hits.
  bool is_link() const { return bits < 0; }
  Rank stamp() const { return std::max<Rank>(bits >> kHitBits, 0); }
  uint32_t hits() const { return static_cast<uint32_t>(bits) & ((1U << kHitBits) - 1); }

  Recency after_hit(Rank stamp) const {
    return {of(stamp, std::min(hits(), kMostHits - 1)).bits + 1};
  }

  int64_t bits;
};

// The size of the nodes of one type of value, without any annex.
class NodeSize {
 public:
  explicit NodeSize(const ValueType& type);
  size_t operator()(size_t key_size) const { return (key_size + added_) & mask_; }

  // A node of Bytes is in a Cell of the pool's own pages, and notes at least this as its size. That
  // makes a collection due at once, where it is told apart at no cost to the others.
  static constexpr uint32_t kPaged = 1U << 31;
  NodeSize as_paged() const {
    NodeSize paged = *this;
    paged.added_ += kPaged;
    return paged;
  }

 private:
  size_t mask_;
  size_t added_;
};

// Relaxed accesses below are to fields that are written only before publication or under the
// lock of the node's stripe, and are atomic only so that unlocked readers get some whole value.
class Node {
 public:
  // A range of bits in one word.
  struct Field {
    int shift;
    int bits;
    constexpr uint32_t mask() const { return ((1U << bits) - 1) << shift; }
  };
  static constexpr Field kKeySize{0, PackedKey::kSizeBits};
  static constexpr Field kKeyForm{PackedKey::kSizeBits, 1};
  static constexpr Field kSegment{22, 2};
  static constexpr Field kPolicyBits{24, 2};
  static constexpr Field kExempt{26, 1};   // From limits: it is oversized, or was never cached.
  static constexpr Field kDerived{27, 1};  // It was written only because of the one it replaced.
  static constexpr Field kStripe{28, 4};

  // A draft with no value yet. `annex_bytes` is zero or the size of a kind of annex. `spares` may
  // be null.
  static Node* allocate(CacheCore& cache, PackedKey key, NodeSize size, size_t annex_bytes,
                        SpareNodes* spares);

  // The same, in memory that the caller has found.
  static Node* create(void* memory, CacheCore& cache, PackedKey key, size_t annex_bytes) noexcept;

  // Ends a node, and returns its memory for the caller to free.
  static void* dismantle(Node* node) noexcept;

  void* memory() { return reinterpret_cast<char*>(this) - bytes_in_front(); }
  size_t bytes_in_front() const { return extras().bytes_before(*this); }

  // For a draft that is to stand for `old`, which nobody holds or can hold any more, and whose
  // `state` that was. It has an annex if `old` has.
  void take_over_from(const Node& old, State state) noexcept;

  // For a node that is not queued, and so needs its place no more: keeps the size of its
  // allocation there for whoever frees it.
  void note_size(NodeSize size) { note_size(size, bytes_in_front()); }
  void note_size(NodeSize size, size_t in_front) {
    place_ = static_cast<uint32_t>(size(get(kKeySize)) + in_front);
  }
  size_t noted_size() const { return place_; }
  bool is_noted_as_paged() const { return place_ >= NodeSize::kPaged; }

  uint32_t get(Field field) const {
    return (fields_.load(std::memory_order_relaxed) & field.mask()) >> field.shift;
  }
  void set(Field field, uint32_t value) {
    const uint32_t others = fields_.load(std::memory_order_relaxed) & ~field.mask();
    fields_.store(others | (value << field.shift), std::memory_order_relaxed);
  }

  // Where its queue has it.
  uint32_t place() const { return place_; }
  void set_place(uint32_t place) { place_ = place; }

  State state() const { return {state_.load()}; }
  bool try_change(State& expected, State desired) {
    uint32_t seen = expected.bits;  // Apart, or `expected` could not stay in a register.
    const bool has_changed = state_.compare_exchange_strong(seen, desired.bits);
    expected = {seen};
    return has_changed;
  }
  void set_unpublished(State state) { state_.store(state.bits, std::memory_order_relaxed); }

  // These return the state before.
  State add_references(uint32_t count) { return {state_.fetch_add(count)}; }
  State drop_reference() { return {state_.fetch_sub(1)}; }

  // Says that it is dead, or that it is unqueued. Returns true to the second.
  bool finish_half() {
    return (state_.load() & State::kHalfDone) != 0 ||
           (state_.fetch_or(State::kHalfDone) & State::kHalfDone) != 0;
  }

  // Relaxed: it orders nothing else. Of racing hits one may be lost, but they are equally recent.
  // A plain store needs a reference, which rules out that the word has become a link.
  Recency recency() const { return {recency_.load(std::memory_order_relaxed)}; }
  Rank stamp() const { return recency().stamp(); }
  void set_recency(Recency recency) { recency_.store(recency.bits, std::memory_order_relaxed); }
  bool try_change(Recency& expected, Recency desired) {
    return recency_.compare_exchange_strong(expected.bits, desired.bits, std::memory_order_relaxed);
  }

  // Acquire: pairs with set_heft(), which fills the annex first.
  uint64_t heft() const {
    const uint32_t heft = heft_.load(std::memory_order_acquire);
    if (heft == kWideHeft) [[unlikely]] {
      return wide_heft();
    }
    return heft;
  }
  // After this, set_heft() cannot fail. Throws std::bad_alloc.
  void prepare_for_heft(uint64_t heft) {
    if (heft >= kWideHeft && tags() == nullptr) need_annex();
  }
  void set_heft(uint64_t heft) {
    if (heft >= kWideHeft) wide_heft() = heft;
    heft_.store(static_cast<uint32_t>(std::min<uint64_t>(heft, kWideHeft)),
                std::memory_order_release);
  }

  // Acquire: pairs with set_extras().
  Extras extras() const { return extras_.load(std::memory_order_acquire); }
  CacheCore& cache() const { return extras().cache(); }
  TagList* tags() const { return extras().tags(); }
  Annex* annex() const { return extras().annex(); }
  Annex& known_annex() const { return extras().known_annex(); }

  // Throws std::bad_alloc.
  Annex& need_annex() {
    Annex* present = annex();
    return present != nullptr ? *present : add_annex();
  }

  // For a draft that has no heft yet.
  void set_tags(OwnedTags tags) noexcept;

  KeyView key() const {
    return {{key_bytes(), get(kKeySize)}, static_cast<KeyForm>(get(kKeyForm))};
  }
  [[gnu::always_inline]] bool has_key(PackedKey other) const {
    const uint32_t fields = fields_.load(std::memory_order_relaxed);
    return (fields & (kKeySize.mask() | kKeyForm.mask())) == other.shape &&
           same_bytes(key_bytes(), other.view().bytes);
  }
  bool has_key(KeyView other) const { return has_key(PackedKey(other)); }

  void* value(const ValueType& type) { return value_address(this, get(kKeySize), type.alignment); }

  // The header and a short key, which may be on two lines. `node` may be null or freed.
  static void prefetch(const Node* node) {
    __builtin_prefetch(node);
    __builtin_prefetch(std::bit_cast<void*>(std::bit_cast<uintptr_t>(node) + sizeof(Node) + 15));
  }

 private:
  friend class NodeList;

  static constexpr uint32_t kWideHeft = UINT32_MAX;

  void set_extras(Extras extras) { extras_.store(extras, std::memory_order_release); }

  const char* key_bytes() const { return reinterpret_cast<const char*>(this + 1); }

  Annex& add_annex();
  std::atomic<uint64_t>& wide_heft() const {
    return tags() != nullptr ? tags()->wide_heft : known_annex().wide_heft;
  }

  Node* next() const { return std::bit_cast<Node*>(recency().bits & INT64_MAX); }
  void set_next(Node* next) { set_recency({std::bit_cast<int64_t>(next) | INT64_MIN}); }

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

  std::atomic<Extras> extras_{};
  std::atomic<uint32_t> heft_{0};
  uint32_t place_ = kNowhere;

  // What a hit reads comes last, next to the key.
  std::atomic<int64_t> recency_{0};
  std::atomic<uint32_t> state_{1};
  std::atomic<uint32_t> fields_{0};
};

// With a 16-byte key and an 8-byte value, this exactly fills a 64-byte chunk of glibc's malloc.
static_assert(sizeof(Node) == kNodeHeaderBytes);

// Doomed or retired nodes, first in first out. It never allocates.
class NodeList {
 public:
  NodeList() = default;

  // Takes over a chain that ends in null.
  explicit NodeList(Node* first) : first_(first), last_(first) {
    while (last_ != nullptr && last_->next() != nullptr) last_ = last_->next();
  }

  bool empty() const { return first_ == nullptr; }

  void push(Node& node) {
    node.set_next(nullptr);
    empty() ? void(first_ = &node) : last_->set_next(&node);
    last_ = &node;
  }

  void push_front(Node& node) {
    node.set_next(first_);
    if (std::exchange(first_, &node) == nullptr) last_ = &node;
  }

  Node* pop() {
    Node* node = first_;
    if (node != nullptr) first_ = node->next();
    return node;
  }

  void take_all(NodeList& other) {
    if (other.empty()) return;
    empty() ? void(first_ = other.first_) : last_->set_next(other.first_);
    last_ = other.last_;
    other = {};
  }

  // Moves the nodes, of which there must be some, to a stack that threads share. That is only
  // pushed to and emptied whole, so a recycled address cannot fool the CAS.
  void move_to(std::atomic<Node*>& stack) {
    Node* top = stack.load();
    do {
      last_->set_next(top);
    } while (!stack.compare_exchange_weak(top, first_));
    *this = {};
  }

 private:
  Node* first_ = nullptr;
  Node* last_ = nullptr;
};

}  // namespace magazine::internal
