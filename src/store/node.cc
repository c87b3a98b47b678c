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
  if (annex_bytes == 0) {
    node->set_extras({&cache, 0});
  } else {
    const bool is_long = annex_bytes == sizeof(LongAnnex);
    node->set_extras({is_long ? ::new (memory) LongAnnex(cache) : ::new (memory) Annex(cache),
                      Extras::kAnnex | Extras::kInFront});
  }
  node->fields_.store(key.shape, std::memory_order_relaxed);
  copy_short(key.view().bytes, reinterpret_cast<char*>(node + 1));
  return node;
}

void* Node::dismantle(Node* node) noexcept {
  const Extras extras = node->extras();
  if (extras.empty()) return node;
  if (TagList* tags = extras.tags()) TagList::drop(tags);
  Annex* annex = extras.annex();
  if (annex == nullptr) return node;
  if (extras.bytes_before(*node) != 0) return annex;
  ::operator delete(annex);
  return node;
}

void Node::take_over_from(const Node& old, State state) noexcept {
  heft_ = old.heft_.load();
  place_ = old.place_;
  recency_ = old.recency_.load();
  state_ = state.in(State::kUnused).bits;
  fields_ = old.fields_.load() | kDerived.mask();
  if (TagList* tags = old.tags()) {
    tags->share();
    set_tags(OwnedTags(tags));
  }
  const Annex* from = old.annex();
  if (from == nullptr) return;
  Annex& to = known_annex();
  to.wide_heft = from->wide_heft.load();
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
  long_to.is_refreshing = long_from.is_refreshing;
  long_to.jitter = long_from.jitter;
  long_to.refresh_after = long_from.refresh_after;
}

[[gnu::noinline]] Annex& Node::add_annex() {
  auto* added = ::new Annex(cache());
  added->wide_heft = std::bit_cast<uint64_t>(tags());
  set_extras({added, Extras::kAnnex | (tags() != nullptr ? uintptr_t{Extras::kTags} : 0)});
  return *added;
}

// The list of one that has moved has its cache already, and lookups may be reading that.
[[gnu::noinline]] void Node::set_tags(OwnedTags tags) noexcept {
  MAGAZINE_ASSERT(this->tags() == nullptr);
  if (tags->cache == nullptr) tags->cache = &cache();
  tags->node = this;
  Annex* present = annex();
  if (present == nullptr) return set_extras({tags.release(), Extras::kTags});
  present->wide_heft = std::bit_cast<uint64_t>(tags.release());
  set_extras(extras().with(Extras::kTags));
}

}  // namespace magazine::internal
