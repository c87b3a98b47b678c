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

Node::Memory Node::deallocate(Node* node, SpareNodes* spares) noexcept {
  void* memory = node;
  if (Annex* annex = node->annex()) {
    node->bytes_in_front() != 0 ? void(memory = annex) : ::operator delete(annex);
  }
  if (spares != nullptr && spares->try_keep(memory, node->noted_size())) return Memory::kSpared;
  ::operator delete(memory);
  return Memory::kFreed;
}

Annex& Node::attach(Annex& added, uintptr_t tag) {
  owner_.store(reinterpret_cast<std::byte*>(&added) + tag, std::memory_order_release);
  return added;
}

}  // namespace magazine::internal
