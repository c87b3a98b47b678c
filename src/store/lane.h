// What each thread keeps in a pool, and how others find the threads that are using it.
//
// A thread that reads a node without a reference first *protects* it: it names the node in its
// lane, and then checks that the node is still where it found it. Whoever would free the node first
// makes it unreachable, and then reads the lanes. All four steps are sequentially consistent, or
// have a fence between them, so at least one side sees the other. A thread that is descheduled thus
// keeps one node, and no more.
//
// Only the lanes on the LaneRegistry are read. After naming a node, a thread checks that it is
// listed.

#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "base/processor.h"
#include "base/test_hooks.h"
#include "store/hold_table.h"
#include "store/node.h"
#include "store/spare_nodes.h"

namespace magazine::internal {

// Retired nodes, on their way to being freed.
struct RetiredNodes {
  void add(Node& node) {
    bytes += node.noted_size();
    nodes.push_front(node);
  }

  NodeList nodes;
  size_t bytes = 0;
  size_t most_bytes = 0;  // Beyond this they are due to be freed.
};

// The pool owns its lanes, and passes each on with its thread's index.
class Lane {
 public:
  // While an index resizes, a lookup may need both of its tables.
  static constexpr size_t kTables = 2;

  explicit Lane(HoldTable::Traces traces) : holds_(traces) {}
  Lane(const Lane&) = delete;
  Lane& operator=(const Lane&) = delete;
  ~Lane();

  HoldTable& holds() { return holds_; }

  // The rest is for the owning thread.

  SpareNodes* spare_nodes() { return spare_nodes_.get(); }
  RetiredNodes& retired() { return retired_; }

  uint8_t stripe = 0;         // The one that it locks while it is contending.
  size_t paged_turnover = 0;  // The bytes of cells that it has taken or retired lately.

  void protect(const Node* node) {
    node_.exchange(node);
    if (!is_listed()) list_again();
  }
  // Release: what was read of the node comes before the scan that lets it be freed.
  void unprotect() { node_.store(nullptr, std::memory_order_release); }

  // The same as protect(), in a quick record that may go on to stand for a reference. It protects
  // nothing if it returns false, as it may until the next protect().
  [[nodiscard, gnu::always_inline]] bool announce(Hold& hold, const Node& node, uint64_t hash,
                                                  std::source_location site, uint32_t thread) {
    hold.begin(site, thread);
    hold.hash.store(hash, std::memory_order_relaxed);  // Published by the next line.
    hold.word.exchange(Hold::word_for(node) | Hold::kUncounted);
    yield_point("hold.announced");
    return is_listed();
  }

  // A table stays protected between lookups, which spares the next one a fence. So the Reclaimer
  // looks for tables in every lane, listed or not. Relaxed: the load is of this thread's own store.
  bool protects_table(size_t which, uintptr_t table) const {
    return tables_[which].load(std::memory_order_relaxed) == table;
  }
  void protect_table(size_t which, uintptr_t table) { tables_[which].exchange(table); }

 private:
  friend class Reclaimer;
  friend class LaneRegistry;

  bool is_listed() const { return (listing_->load() & both_bits_) == listed_; }
  [[gnu::cold]] void list_again();

  std::atomic<const Node*> node_{nullptr};
  std::array<std::atomic<uintptr_t>, kTables> tables_{};
  std::atomic<uint64_t>* listing_ = nullptr;
  uint64_t listed_ = 0;                      // Its bit in `*listing_`.
  uint64_t both_bits_ = 0;                   // That and the next. See LaneRegistry.
  std::unique_ptr<SpareNodes> spare_nodes_;  // Only in a large pool.
  HoldTable holds_;
  RetiredNodes retired_;
};

// The lanes of a pool, with a list of those in use, so that idle and exited threads cost nothing.
//
// Each lane has two bits: listed, and leaving. To strike a lane off, a scan sets leaving, finds
// that the lane names no node, and clears both if they are still set. A thread that names a node
// and then sees anything but plain listed makes it so, which defeats that last step, before it
// checks that the node is still there.
class LaneRegistry {
 public:
  LaneRegistry() = default;
  LaneRegistry(const LaneRegistry&) = delete;
  LaneRegistry& operator=(const LaneRegistry&) = delete;
  ~LaneRegistry();

  // One thread at a time. Throws std::bad_alloc.
  void add(Lane& lane);

  // Calls `visit(lane, node)` for each listed lane, with the node that it protects, if any.
  template <class F>
  void for_each_listed(F visit) {
    uint32_t listed = 0;
    for (Page* page = &first_; page != nullptr; page = page->next) {
      for (uint64_t bits = page->listing.load() & kListedBits; bits != 0; bits &= bits - 1) {
        Lane& lane = *page->lanes[static_cast<size_t>(std::countr_zero(bits)) / 2].load();
        yield_point("registry.reading_lane");
        visit(lane, lane.node_.load());
        ++listed;
      }
    }
    if (listed > kFewLanes || forced_stripes() != 0) note_long_scan();
  }

  bool is_protected(uintptr_t table) const;
  size_t size() const { return size_; }

 private:
  static constexpr size_t kLanesPerPage = 32;
  static constexpr uint64_t kListedBits = 0x5555'5555'5555'5555;

  // Reading this many costs less than their threads would pay to list them again.
  static constexpr uint32_t kFewLanes = 4;

  struct Page {
    std::atomic<uint64_t> listing{0};
    std::atomic<Page*> next{nullptr};
    std::array<std::atomic<Lane*>, kLanesPerPage> lanes{};
  };

  void note_long_scan();
  static void try_strike_off(Lane& lane);

  alignas(kCacheLine) Page first_;
  Page* last_ = &first_;
  std::atomic<size_t> size_{0};
  alignas(kCacheLine) std::atomic<uint32_t> long_scans_{0};
  std::atomic<bool> striking_{false};  // Two at once could each finish what the other began.
};

}  // namespace magazine::internal
