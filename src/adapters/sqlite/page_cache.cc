#include "adapters/sqlite/page_cache.h"

#include <algorithm>
#include <array>
#include <bit>
#include <new>
#include <string_view>
#include <utility>

#include "magazine/owned_bytes.h"

namespace magazine::internal {
namespace {

using PageState = SqlitePage::State;

// Spilling can cost a sync of the journal, which is too much to pay for every page.
constexpr size_t kPinsWithoutSpilling = 16;

// Big-endian, so that it reads naturally as hex.
class PageKey {
 public:
  PageKey(uint64_t database, uint64_t number) : words_{big_endian(database), big_endian(number)} {}

  std::string_view bytes() const { return {reinterpret_cast<const char*>(&words_), sizeof words_}; }

 private:
  static uint64_t big_endian(uint64_t word) {
    return std::endian::native == std::endian::big ? word : __builtin_bswap64(word);
  }

  std::array<uint64_t, 2> words_;
};

}  // namespace

PageCache::PageCache(std::shared_ptr<BlockCache> blocks, uint64_t id, PageShape shape,
                     Storage storage)
    : blocks_(std::move(blocks)), id_(id), shape_(shape), storage_(storage) {}

SqlitePage* PageCache::fetch(uint32_t number, Create create) noexcept {
  learn_from_fetch(number, create);
  if (SqlitePage* page = pinned_.find(number)) {
    page->is_refetched = true;
    return page;
  }
  // A commit does not release doubted pages, so hits too would pin more and more of the pool.
  if (has_doubted_ && create == Create::kIfEasy && should_spill()) return refuse(number, create);
  hints_.prefetch(number, shape_);
  Block block = blocks_->find(PageKey(id_, number).bytes());
  if (!block) block = create_page(number, create);
  if (!block) return refuse(number, create);
  const auto& entry = block.value<CachedPage>();
  SqlitePage& page = *entry.page;
  hints_.note(page, &entry, shape_);
  page.pin = block;
  pinned_.add(page);
  return &page;
}

void PageCache::unpin(SqlitePage& page) noexcept {
  const uint32_t number = page.number;
  if (spill_.wanted != 0) spill_ = spill_.unpinned == 0 ? Spill{spill_.wanted, number} : Spill{};
  if (page.state == PageState::kPlain) {
    release(page);
  } else if (page.state == PageState::kCarried) {
    page.state = PageState::kLetGo;
    ++let_go_;
  }
  if (number == 1) release_let_go();  // No commit is under way.
}

SqlitePage* PageCache::refuse(uint32_t number, Create create) noexcept {
  if (create == Create::kIfEasy) spill_.wanted = number;
  return nullptr;
}

void PageCache::learn_from_fetch(uint32_t number, Create create) noexcept {
  const Spill spill = std::exchange(spill_, {});
  if (create == Create::kIfPossible && spill.wanted == number) {
    if (SqlitePage* written = pinned_.find(spill.unpinned)) release(*written);
  }
  release_let_go();
  const bool is_all_clean = create == Create::kIfPossible && spill.wanted == 0;
  if (is_all_clean && std::exchange(may_have_carried_, false)) {
    pinned_.for_each([](SqlitePage& page) {
      if (page.state == PageState::kCarried) page.state = PageState::kPlain;
    });
  }
}

void PageCache::release_let_go() noexcept {
  if (let_go_ == 0) return;
  pinned_.for_each([this](SqlitePage& page) {
    if (page.state == PageState::kLetGo) release(page);
  });
}

void PageCache::end_transaction() noexcept {
  pinned_.for_each([this](SqlitePage& page) {
    page.pin.mark_deliberate();
    const bool may_be_in_use = page.is_refetched || page.number == 1;
    if (page.state == PageState::kPlain) {
      page.state = PageState::kCarried;
    } else if (page.state == PageState::kLetGo || may_be_in_use) {
      page.state = PageState::kDoubted;
      has_doubted_ = true;
    }
  });
  spill_ = {};
  let_go_ = 0;
  may_have_carried_ = true;
}

void PageCache::release(SqlitePage& page) noexcept {
  if (page.state == PageState::kLetGo) --let_go_;
  page.state = PageState::kPlain;
  page.is_refetched = false;
  take_pin(page).release();
}

Block PageCache::create_page(uint32_t number, Create create) noexcept {
  hints_.note_miss();
  if (create == Create::kNever || (create == Create::kIfEasy && should_spill())) return {};
  end_ = std::max(end_, uint64_t{number} + 1);
  const auto is_cached = [this](uint32_t each) {
    return blocks_->may_contain(PageKey(id_, each).bytes());
  };
  const Block block = blocks_->insert(
      PageKey(id_, number).bytes(), malloc_bytes(SqlitePage::bytes_for(shape_)), [&](void* place) {
        log_.add(number, is_cached);
        ::new (place) CachedPage{SqlitePage::make(shape_, number), tally_};
      });
  if (block && storage_ == Storage::kMemory) block.mark_deliberate();
  return block;
}

// A refusal makes SQLite write a dirty page out and unpin it. One transaction gets half of the
// room, so that it does not flush everyone else's entries.
bool PageCache::should_spill() const {
  return pinned_.size() >= kPinsWithoutSpilling &&
         pinned_.size() * SqlitePage::bytes_for(shape_) >= blocks_->room_to_hold() / 2;
}

// An entry cannot change its key, and this must neither fail nor move the page. So the page leaves
// the pool's index, and is read again if it is wanted after it has been unpinned.
void PageCache::renumber(SqlitePage& page, uint32_t number) noexcept {
  if (number == page.number) return;
  SqlitePage* displaced = pinned_.find(number);
  displaced != nullptr ? discard(*displaced) : erase(number);
  page.pin.uncache();
  pinned_.remove(page);
  page.number = number;
  pinned_.add(page);
  end_ = std::max(end_, uint64_t{number} + 1);
}

void PageCache::truncate(uint32_t first) noexcept {
  // A database in memory has all its pages pinned, and most commits cut off none or a few.
  if (end_ > first && end_ - first < pinned_.size()) {
    for (uint64_t number = first; number < end_; ++number) {
      if (SqlitePage* page = pinned_.find(static_cast<uint32_t>(number))) discard(*page);
    }
  } else if (end_ > first) {
    pinned_.for_each([this, first](SqlitePage& page) {
      if (page.number >= first) discard(page);
    });
  }
  end_ = std::min<uint64_t>(end_, first);
  if (storage_ == Storage::kFile) end_transaction();
  log_.take_from(first, [this](uint32_t number) {
    erase(number);
    return true;
  });
}

void PageCache::shrink() noexcept {
  log_.take_from(0, [this](uint32_t number) {
    if (pinned_.find(number) != nullptr) return false;
    erase(number);
    return true;
  });
  SqlitePage::free_spares();
}

void PageCache::erase(uint32_t number) noexcept { blocks_->erase(PageKey(id_, number).bytes()); }

}  // namespace magazine::internal
