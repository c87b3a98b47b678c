// The pages of one open database: what SQLite calls a page cache. One thread uses it at a time.
//
// A pinned page may be the only copy of its data, and SQLite must find it again whatever the pool
// does. So pinned pages are looked up here first, and the pool is asked only for the others, which
// are clean and can be read again. A pinned page that the pool has dropped goes when it is
// unpinned.
//
// SQLite breaks its word in one case. A temporary database carries dirty pages from one transaction
// to the next, and a commit that changes nothing may mark them clean without writing them. We are
// told neither which databases are temporary nor which pages are dirty. So a page that such a
// commit may have cleaned is doubted, and stays pinned until a spill is seen to write it. These
// facts about the pager narrow that down:
//
// - Every write transaction ends with xTruncate. That commit unpins pages directly before it, while
//   it holds page 1.
// - No writer outlives its transaction. So if a dirty page is in use then, and is cleaned without
//   being unpinned, it is page 1 or a reader has fetched it too.
// - A fetch is kIfPossible at its first try only if no page is dirty.
// - A spill that writes a page unpins that one alone, between a refused fetch and its second try.

#pragma once

#include <cstdint>
#include <memory>
#include <utility>

#include "adapters/sqlite/page.h"
#include "adapters/sqlite/page_hints.h"
#include "adapters/sqlite/page_sets.h"
#include "ports/blocks.h"

namespace magazine::internal {

// The value of an entry.
struct CachedPage {
  SqlitePage::Owner page;
  std::shared_ptr<const void> tally;
};

class PageCache {
 public:
  enum class Storage : uint8_t { kFile, kMemory };

  // The values of xFetch's createFlag.
  enum class Create : uint8_t { kNever, kIfEasy, kIfPossible };

  // `id` is used for no other database in `blocks`, now or later.
  PageCache(std::shared_ptr<BlockCache> blocks, uint64_t id, PageShape shape, Storage storage);
  PageCache(const PageCache&) = delete;
  PageCache& operator=(const PageCache&) = delete;
  ~PageCache() { truncate(0); }

  size_t size() const { return static_cast<size_t>(tally_.use_count()) - 1; }

  SqlitePage* fetch(uint32_t number, Create create) noexcept;
  void unpin(SqlitePage& page) noexcept;
  void discard(SqlitePage& page) noexcept { take_pin(page).remove(); }
  void renumber(SqlitePage& page, uint32_t number) noexcept;

  // Discards the pages from `first` on, pinned or not.
  void truncate(uint32_t first) noexcept;

  // Discards those that are not pinned.
  void shrink() noexcept;

 private:
  // The numbers of the page whose fetch was just refused and of the one unpinned since, or 0.
  struct Spill {
    uint32_t wanted = 0;
    uint32_t unpinned = 0;
  };

  Block create_page(uint32_t number, Create create) noexcept;
  bool should_spill() const;
  SqlitePage* refuse(uint32_t number, Create create) noexcept;
  void learn_from_fetch(uint32_t number, Create create) noexcept;
  void release_let_go() noexcept;
  void end_transaction() noexcept;
  void release(SqlitePage& page) noexcept;
  void erase(uint32_t number) noexcept;

  Block take_pin(SqlitePage& page) {
    pinned_.remove(page);
    return std::exchange(page.pin, {});
  }

  const std::shared_ptr<BlockCache> blocks_;
  const uint64_t id_;
  const PageShape shape_;
  const Storage storage_;
  // Each living page has a share in this, which counts them whichever thread evicts them.
  const std::shared_ptr<const void> tally_ = std::make_shared<char>();
  PinnedPages pinned_;
  PageLog log_;
  PageHints hints_{id_};
  Spill spill_;
  size_t let_go_ = 0;  // How many pages are kLetGo.
  bool may_have_carried_ = false;
  bool has_doubted_ = false;
  uint64_t end_ = 0;  // No page has this number or a higher one.
};

}  // namespace magazine::internal
