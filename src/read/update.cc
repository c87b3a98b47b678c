// Writes that take effect only if the key still has the entry that they were made from.

#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "base/test_hooks.h"
#include "engine/core.h"
#include "magazine/entry.h"
#include "magazine/internal/engine.h"
#include "text/printable.h"
#include "write/draft.h"
#include "write/insert.h"

namespace magazine::internal {
namespace {

// What becomes of the old entry's tags and own ages, if the new value comes without an Item.
enum class Heritage : uint8_t { kEnds, kCarriesOn };

// The caller holds `expected`, so no other node can have its address.
Ref put_in_place_of(CacheCore& cache, const KeyArg& key, const Node* expected,
                    ConstructWithTerms construct, Heritage heritage) {
  Draft draft(cache, key);
  Terms terms;
  construct(draft.place(terms), terms);
  const bool inherits =
      heritage == Heritage::kCarriesOn && expected != nullptr && !terms.is_from_item;
  inherits ? draft.complete_like(*expected, terms) : draft.complete(terms);
  draft.node().set(Node::kDerived, expected != nullptr ? 1 : 0);
  yield_point("update.made");
  const Condition is_unchanged{.present = expected};
  return publish(draft,
                 {.site = key.site(), .if_present = IfPresent::kReplace, .only_if = &is_unchanged});
}

}  // namespace

Ref replace(CacheCore& cache, Node& expected, ConstructWithTerms construct,
            std::source_location site) {
  if (&expected.cache() != &cache) {
    throw std::invalid_argument(absl::StrCat(
        "magazine: replace() in ", printable_path(cache.path()),
        " was given an entry of another cache, ", printable_path(expected.cache().path())));
  }
  if (expected.state().is_removed()) return {};
  const AnyEntry kept(share(expected, kUntracked));  // Making the value may release the caller's.
  const Key key = KeyAccess::borrow(expected.key());
  return put_in_place_of(cache, KeyArg(key, site), &expected, construct, Heritage::kEnds);
}

Ref update(CacheCore& cache, const KeyArg& key,
           absl::FunctionRef<void(const void*, void*, Terms&)> construct) {
  const Key own = KeyAccess::copy(key.view());  // The function may change what `key` borrows.
  const KeyArg arg(own, key.site());
  while (true) {
    const Ref old = peek(cache, arg);
    const AnyEntry held(old);
    const auto from_old = [&](void* place, Terms& terms) { construct(old.value, place, terms); };
    const Ref ref = put_in_place_of(cache, arg, old.node, from_old, Heritage::kCarriesOn);
    if (ref.node != nullptr) return ref;
  }
}

}  // namespace magazine::internal
