// A value with its own heft, age and tags, for put(), replace(), update() and any loader to give.
//
//   tokens.load(id, [&] {
//     Token token = read_token(id);
//     return magazine::Item<Token>{.value = token, .max_age = token.lifetime};
//   });

#pragma once

#include "magazine/internal/abi.h"

#include <cstdint>
#include <optional>
#include <vector>

#include "magazine/duration.h"
#include "magazine/key.h"

namespace magazine {

// All of this holds from the moment at which any thread can see the value.
template <class V>
struct Item {
  V value;

  // As the heft passed to put().
  std::optional<uint64_t> heft = std::nullopt;

  // In place of the cache's max_age. With zero, the callers get the value, and the key is left with
  // nothing cached.
  std::optional<Duration> max_age = std::nullopt;

  // What the value depends on, for Scope::invalidate(). A value that is derived from cached ones
  // should take their tags(). A repeated tag counts once, and more than 1,024 are
  // std::invalid_argument. In a byte pool they are part of the entry's heft.
  std::vector<Key> tags = {};  // NOLINT(*-redundant-member-init): so that it may be left out.

  // In place of the cache's refresh_after. If the cache has none, it is std::invalid_argument.
  std::optional<Duration> refresh_after = std::nullopt;
};

template <class V, class... Rest>
Item(V, Rest...) -> Item<V>;

}  // namespace magazine
