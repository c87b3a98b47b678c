#include "engine/node.h"

#include <algorithm>
#include <new>

#include "engine/spare_nodes.h"

namespace magazine::internal {

size_t Node::allocation_size(size_t key_size, const ValueType& type) {
  // An over-aligned value gets slack to slide in, so that all nodes are freed the same way.
  const size_t given = std::min<size_t>(type.alignment, __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  const size_t value_offset = (sizeof(Node) + key_size + given - 1) & ~(given - 1);
  const size_t bytes = value_offset + (type.alignment - given) + type.size;
  return (bytes + alignof(Node) - 1) & ~(alignof(Node) - 1);
}

Node* Node::allocate(CacheCore& cache, KeyView key, const ValueType& type, SpareNodes* spares) {
  const size_t bytes = allocation_size(key.bytes.size(), type);
  void* memory = spares != nullptr ? spares->take(bytes) : nullptr;
  auto* node = ::new (memory != nullptr ? memory : ::operator new(bytes)) Node;
  node->owner.store(reinterpret_cast<std::byte*>(&cache), std::memory_order_relaxed);
  node->set(kKeySize, static_cast<uint32_t>(key.bytes.size()));
  node->set(kKeyForm, static_cast<uint32_t>(key.form));
  std::ranges::copy(key.bytes, reinterpret_cast<char*>(node + 1));
  return node;
}

void Node::deallocate(Node* node, SpareNodes* spares) noexcept {
  delete node->timer();
  const auto bytes = static_cast<size_t>(node->stamp());  // See weigh_remains().
  if (spares == nullptr || !spares->try_keep(node, bytes)) ::operator delete(node);
}

}  // namespace magazine::internal
