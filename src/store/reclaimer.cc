#include "store/reclaimer.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>
#include <new>
#include <span>
#include <utility>

#include "base/test_hooks.h"
#include "base/thread_identity.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {
namespace {

// Moves the nodes that are among `addresses` from one list to the other.
[[gnu::noinline]] void set_aside(std::span<uintptr_t> addresses, NodeList& nodes, NodeList& kept) {
  if (addresses.empty()) return;
  std::ranges::sort(addresses);
  for (NodeList rest = std::exchange(nodes, {}); Node* node = rest.pop();) {
    (std::ranges::binary_search(addresses, Hold::word_for(*node)) ? kept : nodes).push(*node);
  }
}

// glibc leaves small freed pieces unmerged until someone asks for a large one, and that caller then
// merges them all. After a million evictions it would stall, perhaps under a stripe's lock.
void merge_freed_memory() {
  constexpr size_t kLarge = 2048;
  void* volatile piece = std::malloc(kLarge);
  std::free(piece);
}

// As with NodeList::move_to(), a recycled address cannot fool the CAS.
void push(Table table, std::atomic<uintptr_t>& stack) {
  table.next_retired() = stack.load();
  tsan_release(&table.next_retired());
  while (!stack.compare_exchange_weak(table.next_retired(), table.word())) {
  }
}

template <class F>
void take_each(std::atomic<uintptr_t>& stack, F visit) {
  for (Table table(stack.exchange(0)); table;) {
    tsan_acquire(&table.next_retired());
    visit(std::exchange(table, Table(table.next_retired())));
  }
}

}  // namespace

Lane::~Lane() {
  while (Node* node = retired_.nodes.pop()) {
    MAGAZINE_ASSERT(!node->is_noted_as_paged());
    tsan_acquire(node);
    ::operator delete(Node::dismantle(node));
  }
}

Reclaimer::~Reclaimer() {
  NodeList nodes(kept_nodes_);
  NodeList paged = take_all_paged();
  nodes.take_all(paged);
  free_all(nodes, nullptr, Fronts::kPassBy);
  delete paged_.load();
  for (auto* stack : {&new_tables_, &kept_tables_}) {
    take_each(*stack, [](Table table) { table.destroy(); });
  }
}

void Reclaimer::need_pages() {
  if (paged_ != nullptr) return;
  auto made = std::make_unique<Paged>();
  Paged* none = nullptr;
  if (paged_.compare_exchange_strong(none, made.get())) std::ignore = made.release();
}

[[gnu::noinline]] void Reclaimer::collect(Lane* own) noexcept {
  NodeList nodes = take_all_paged();
  if (own != nullptr) {
    NodeList retired = std::exchange(own->retired(), {}).nodes;
    nodes.take_all(retired);
    set_quotas(*own);
  }
  free_nodes(nodes, own, Fronts::kPassBy);
  free_tables(own);
  if (OwnPages* pages = paged_) pages->empty_fronts();
}

[[gnu::noinline]] void Reclaimer::collect_due(Lane& own) noexcept {
  NodeList nodes = own.retired().bytes >= NodeSize::kPaged ? hand_over_paged(own) : NodeList();
  if (own.retired().bytes > own.retired().most_bytes) {
    NodeList retired = std::exchange(own.retired(), {}).nodes;
    nodes.take_all(retired);
  }
  if (nodes.empty()) return;
  set_quotas(own);
  free_nodes(nodes, &own, Fronts::kFill);
  free_tables(&own);
}

// Returns all that were waiting with the lane's stripe, if they are now enough to collect.
NodeList Reclaimer::hand_over_paged(Lane& own) noexcept {
  NodeList paged;
  size_t bytes = 0;
  own.retired().bytes = 0;
  for (NodeList all = std::exchange(own.retired().nodes, {}); Node* node = all.pop();) {
    if (!node->is_noted_as_paged()) {
      own.retired().add(*node);
      continue;
    }
    bytes += Cell::of(node->memory()).bytes();
    paged.push(*node);
  }
  if (paged.empty()) return {};
  own.paged_turnover += bytes;
  Paged& pages = *paged_;
  Paged::Waiting& waiting = pages.waiting[own.stripe];
  if (waiting.bytes.fetch_add(bytes, std::memory_order_relaxed) + bytes <
      pages.bytes_per_front() / 2) {
    yield_point("reclaimer.handing_over");
    paged.move_to(waiting.nodes);
    return {};
  }
  NodeList earlier = waiting.take();
  earlier.take_all(paged);
  return earlier;
}

NodeList Reclaimer::take_all_paged() noexcept {
  NodeList all;
  if (Paged* pages = paged_) {
    for (Paged::Waiting& waiting : pages->waiting) {
      NodeList some = waiting.take();
      all.take_all(some);
    }
  }
  return all;
}

void Reclaimer::free_all(NodeList& nodes, Lane* own, Fronts fronts) {
  constexpr size_t kWorthMerging = 64;
  SpareNodes* spares = own != nullptr ? own->spare_nodes() : nullptr;
  CellList cells;
  size_t freed = 0;
  while (Node* node = nodes.pop()) {
    tsan_acquire(node);
    const size_t bytes = node->noted_size();
    void* memory = Node::dismantle(node);
    if (spares != nullptr && spares->try_keep(memory, bytes)) continue;
    if (bytes >= NodeSize::kPaged) {
      cells.push(OwnPages::discard(Cell::of(memory)));
    } else {
      ::operator delete(memory);
      ++freed;
    }
  }
  if (freed >= kWorthMerging) merge_freed_memory();
  if (cells.empty()) return;
  fronts == Fronts::kFill ? pages()->free(cells, own->stripe) : pages()->free(cells);
}

// The threads share an amount that grows with the pool, or many would outweigh a small one.
void Reclaimer::set_quotas(Lane& own) const {
  constexpr size_t kSharedAtLeast = 2 << 10;
  constexpr size_t kMostPerLane = 8 << 10;  // Larger collections save no more time.
  const size_t threads = std::clamp<size_t>(running_threads(), 1, registry_.size());
  const size_t bytes = std::min((kSharedAtLeast + (2 * index_bytes_)) / threads, kMostPerLane);
  own.retired().most_bytes = bytes;
  if (own.spare_nodes_ == nullptr && bytes >= kMostPerLane / 2) {
    own.spare_nodes_.reset(new (std::nothrow) SpareNodes);
  }
  if (own.spare_nodes_ != nullptr) own.spare_nodes_->set_most_bytes(2 * bytes);
}

void Reclaimer::retire(Node& node) noexcept {
  NodeList one;
  one.push(node);
  one.move_to(kept_nodes_);
}

void Reclaimer::retire(Table table) noexcept { push(table, new_tables_); }

[[gnu::noinline, gnu::flatten]] void Reclaimer::free_nodes(NodeList& nodes, Lane* own,
                                                           Fronts fronts) {
  if (kept_nodes_ != nullptr) {
    NodeList adopted(kept_nodes_.exchange(nullptr));
    nodes.take_all(adopted);
  }
  if (nodes.empty()) return;
  yield_point("reclaimer.scanning");
  full_fence();  // Pairs with Table::erase(). See lane.h.

  NodeList kept;
  std::array<uintptr_t, 64> addresses;  // NOLINT(*-member-init): only the first `count` are read.
  size_t count = 0;
  const auto note = [&](uintptr_t address) {
    addresses[count++] = address;
    if (count == addresses.size())
      set_aside({addresses.data(), std::exchange(count, 0)}, nodes, kept);
  };
  registry_.for_each_listed([&](Lane& lane, const Node* node) {
    if (node != nullptr) note(Hold::word_for(*node));
    for (const Hold& hold : lane.holds().quick()) {
      const uintptr_t word = hold.word.load();
      if ((word & Hold::kUncounted) != 0) note(word & ~Hold::kUncounted);
    }
  });
  set_aside({addresses.data(), count}, nodes, kept);
  yield_point("reclaimer.scanned");

  free_all(nodes, own, fronts);
  if (!kept.empty()) kept.move_to(kept_nodes_);
}

[[gnu::noinline]] void Reclaimer::free_tables(Lane* own) {
  if (new_tables_ == 0 && kept_tables_ == 0) return;
  for (size_t which = 0; own != nullptr && which < Lane::kTables; ++which) {
    own->protect_table(which, 0);
  }
  const auto try_free = [this](Table table, bool is_new) {
    if (!registry_.is_protected(table.word())) return table.destroy();
    if (is_new) table.hollow_out();
    push(table, kept_tables_);
  };
  take_each(kept_tables_, [&](Table table) { try_free(table, false); });
  take_each(new_tables_, [&](Table table) { try_free(table, true); });
}

}  // namespace magazine::internal
