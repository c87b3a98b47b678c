// A page of a database, and the memory that it lives in.

#pragma once

#include <sqlite3.h>

#include <cstddef>
#include <cstdint>
#include <memory>

#include "ports/blocks.h"

namespace magazine::internal {

struct PageShape {
  size_t content;
  size_t extra;
};

// One allocation has this, then what SQLite keeps beside the page, then its content. Any thread may
// free a page that is not pinned. All else is for its connection.
struct SqlitePage : sqlite3_pcache_page {
  struct Free {
    void operator()(SqlitePage* page) const noexcept;
  };
  using Owner = std::unique_ptr<SqlitePage, Free>;

  static size_t bytes_for(PageShape shape);
  static Owner make(PageShape shape, uint32_t number);  // Throws std::bad_alloc.

  // Frees the memory that is kept for the next pages.
  static void free_spares() noexcept;

  Block pin;  // Empty unless the page is pinned.
  SqlitePage* next_pinned;
  uint32_t number;  // The one in its key, unless it has left the cache.
  uint32_t bytes;

  // See page_cache.h.
  enum class State : uint8_t {
    kPlain,
    kCarried,  // It was pinned when a transaction ended, and so may have stayed dirty.
    kLetGo,    // It was carried, and SQLite has just unpinned it. The next call tells why.
    kDoubted,  // SQLite may have taken it for written when it was not.
  };
  State state = State::kPlain;
  bool is_refetched = false;  // While it was pinned.
};

}  // namespace magazine::internal
