#include "engine/node.h"

#include <algorithm>
#include <new>

namespace magazine::internal {

size_t Node::allocation_size(size_t key_size, const ValueType& type) {
  // An over-aligned value gets slack to slide in, so that all nodes are freed the same way.
  const size_t given = std::min<size_t>(type.alignment, __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  const size_t value_offset = (sizeof(Node) + key_size + given - 1) & ~(given - 1);
  return value_offset + (type.alignment - given) + type.size;
}

Node* Node::allocate(CacheCore& cache, KeyView key, const ValueType& type) {
  auto* node = ::new (::operator new(allocation_size(key.bytes.size(), type))) Node;
  node->owner.store(reinterpret_cast<std::byte*>(&cache), std::memory_order_relaxed);
  node->set(kKeySize, static_cast<uint32_t>(key.bytes.size()));
  node->set(kKeyForm, static_cast<uint32_t>(key.form));
  std::ranges::copy(key.bytes, reinterpret_cast<char*>(node + 1));
  return node;
}

void Node::deallocate(Node* node) noexcept {
  delete node->timer();
  ::operator delete(node);
}

}  // namespace magazine::internal
