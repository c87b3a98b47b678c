#include "store/node.h"

#include <algorithm>
#include <new>

#include "store/spare_nodes.h"

namespace magazine::internal {

// An over-aligned value gets slack to slide in, so that all nodes are freed the same way.
NodeSize::NodeSize(const ValueType& type) {
  const size_t given =
      std::clamp<size_t>(type.alignment, alignof(Node), __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  const size_t slack = type.alignment - std::min(type.alignment, given);
  mask_ = ~(given - 1);
  added_ = sizeof(Node) + slack + type.size + given - 1;
}

Node* Node::allocate(CacheCore& cache, PackedKey key, NodeSize size, size_t annex_bytes,
                     SpareNodes* spares) {
  const size_t bytes = annex_bytes + size(key.view().bytes.size());
  void* memory = spares != nullptr ? spares->take(bytes) : nullptr;
  if (memory == nullptr) memory = ::operator new(bytes);
  return create(memory, cache, key, annex_bytes);
}

Node* Node::create(void* memory, CacheCore& cache, PackedKey key, size_t annex_bytes) noexcept {
  auto* node = ::new (static_cast<char*>(memory) + annex_bytes) Node;
  node->owner_.store(reinterpret_cast<std::byte*>(&cache), std::memory_order_relaxed);
  if (annex_bytes != 0) {
    const bool is_long = annex_bytes == sizeof(LongAnnex);
    node->attach(is_long ? *::new (memory) LongAnnex(cache) : *::new (memory) Annex(cache), kTags);
  }
  node->fields_.store(key.shape, std::memory_order_relaxed);
  copy_short(key.view().bytes, reinterpret_cast<char*>(node + 1));
  return node;
}

void* Node::dismantle(Node* node) noexcept {
  Annex* annex = node->annex();
  if (annex == nullptr) return node;
  if (node->bytes_in_front() != 0) return annex;
  ::operator delete(annex);
  return node;
}

void Node::take_over_from(const Node& old, State state) noexcept {
  heft_ = old.heft_.load();
  place_ = old.place_;
  recency_ = old.recency_.load();
  state_ = state.in(State::kUnused).bits;
  fields_ = old.fields_.load() | kDerived.mask();
  const Annex* from = old.annex();
  if (from == nullptr) return;
  Annex& to = known_annex();
  to.heft = from->heft.load();
  to.filed_under = from->filed_under;
  to.place = from->place;
  to.round = from->round;
  to.born = from->born.load();
  to.max_age = from->max_age.load();
  if (bytes_in_front() != sizeof(LongAnnex)) return;
  const auto& long_from = static_cast<const LongAnnex&>(*from);
  auto& long_to = static_cast<LongAnnex&>(to);
  long_to.used = long_from.used.load();
  long_to.refresh_at = long_from.refresh_at.load();
  long_to.failed_refreshes = long_from.failed_refreshes;
}

Annex& Node::attach(Annex& added, uintptr_t tag) {
  owner_.store(reinterpret_cast<std::byte*>(&added) + tag, std::memory_order_release);
  return added;
}

}  // namespace magazine::internal
