#include "store/reclaimer.h"

#include <algorithm>
#include <array>
#include <cstdlib>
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

void free_all(NodeList& nodes, SpareNodes* spares) {
  constexpr size_t kWorthMerging = 64;
  size_t freed = 0;
  while (Node* node = nodes.pop()) {
    tsan_acquire(node);
    freed += Node::deallocate(node, spares) == Node::Memory::kFreed ? 1U : 0U;
  }
  if (freed >= kWorthMerging) merge_freed_memory();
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

Lane::~Lane() { free_all(retired_.nodes, nullptr); }

Reclaimer::~Reclaimer() {
  NodeList nodes(kept_nodes_);
  free_all(nodes, nullptr);
  for (auto* stack : {&new_tables_, &kept_tables_}) {
    take_each(*stack, [](Table table) { table.destroy(); });
  }
}

[[gnu::noinline]] void Reclaimer::collect(Lane* own) noexcept {
  RetiredNodes all = own != nullptr ? std::exchange(own->retired(), {}) : RetiredNodes{};
  if (own != nullptr) set_quotas(*own);
  free_nodes(all.nodes, own);
  free_tables(own);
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

[[gnu::noinline, gnu::flatten]] void Reclaimer::free_nodes(NodeList& nodes, Lane* own) {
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

  free_all(nodes, own != nullptr ? own->spare_nodes() : nullptr);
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
