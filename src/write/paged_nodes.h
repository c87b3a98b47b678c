// Nodes of Bytes, which lie in the pool's own pages and may be moved there.

#pragma once

#include <cstddef>
#include <cstdint>

#include "engine/core.h"
#include "pages/cell.h"
#include "store/node.h"

namespace magazine::internal {

inline Cell& cell_of(Node& node) { return Cell::of(node.memory()); }

// A cell is marked exactly while its node is cached, with where in it that is. So whoever has all
// the stripes can tell which slots of a slab have nodes that are safe to read.
inline void mark_movable(Node& node) {
  cell_of(node).mark = static_cast<uint8_t>(1 + node.bytes_in_front());
}
inline void mark_unmovable(Node& node) { cell_of(node).mark = 0; }

// What a node with this key and so many bytes needs, with `annex_bytes` in front.
inline size_t paged_size(const CacheCore& cache, size_t key_size, size_t annex_bytes, size_t size) {
  return annex_bytes + cache.node_size(key_size) + size;
}

// For one that no other thread has seen.
void free_paged_draft(PoolCore& pool, Node& node) noexcept;

// Hundreds of threads may each be writing a large value. So a large draft makes room for the
// others' before it touches its pages, and these count it for as long as it is one. The first
// returns what to pass to the second. It leaves its victims' callbacks in `put_off`, since they
// might change the bytes that are yet to be copied, or wait for the load that the draft is for.
uint64_t count_paged_draft(CacheCore& cache, Worker& worker, const Cell& cell,
                           NodeList& put_off) noexcept;
void end_paged_draft(CacheCore& cache, uint64_t counted) noexcept;

}  // namespace magazine::internal
