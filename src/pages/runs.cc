#include "pages/runs.h"

#include <algorithm>
#include <bit>

#include "base/assert.h"
#include "pages/system.h"

namespace magazine::internal {
namespace {

// A bin has runs that are a little too short too. After this many, a longer bin will do.
constexpr int kMostLooksInBin = 8;

char* region_of(const void* address) {
  return std::bit_cast<char*>(std::bit_cast<uintptr_t>(address) & -Runs::kRegionBytes);
}

}  // namespace

Runs::~Runs() {
  for (Run run; !(run = take_idle()).empty();) give_back_released(run);
  MAGAZINE_ASSERT(resident_bytes_ == 0);
}

Runs::Pages Runs::pages_of(Run run) {
  char* region = region_of(run.data());
  const size_t first = static_cast<size_t>(run.data() - region) / system_page_size();
  return {reinterpret_cast<Page*>(region) + first, run.size() / system_page_size()};
}

Run Runs::run_of(Pages pages) {
  char* region = region_of(pages.data());
  const auto first = static_cast<size_t>(pages.data() - reinterpret_cast<Page*>(region));
  return {region + (first * system_page_size()), pages.size() * system_page_size()};
}

// The table has one Page more than the region, so that the last run has a neighbour that is not
// free.
size_t Runs::usable_pages() {
  const size_t table = ((kRegionBytes / system_page_size()) + 1) * sizeof(Page);
  return (kRegionBytes - whole_pages(table)) / system_page_size();
}

Runs::Page* Runs::add_region() noexcept {
  char* region = map_pages(kRegionBytes, kRegionBytes);
  if (region == nullptr) return nullptr;
  const Run usable = Run(region, kRegionBytes).last(usable_pages() * system_page_size());
  poison(usable.data(), usable.size());
  file(pages_of(usable), 0);
  return pages_of(usable).data();
}

Runs::Page* Runs::first_with(const IntrusiveList<Page>& bin, Measure measure, size_t least) {
  Page* run = bin.first();
  for (int looks = 0; run != nullptr && looks < kMostLooksInBin; ++looks, run = run->next) {
    if (run->*measure >= least) return run;
  }
  return nullptr;
}

Runs::Page* Runs::best_fit(const Bins& bins, Measure measure, size_t least) {
  for (const IntrusiveList<Page>& bin : std::span(bins).subspan(size_class_of(least))) {
    if (Page* run = first_with(bin, measure, least)) return run;
  }
  return nullptr;
}

// The run that is likely to need the fewest fresh pages, and the least of those that need none.
Runs::Page* Runs::choose(size_t length) const {
  if (Page* run = best_fit(by_idle_pages_, &Page::idle_pages, length)) return run;
  for (size_t bin = size_class_of(length) + 1; bin-- != 0;) {
    if (Page* run = first_with(by_idle_pages_[bin], &Page::length, length)) return run;
  }
  return best_fit(by_length_, &Page::length, length);
}

Run Runs::take(size_t bytes) noexcept {
  MAGAZINE_ASSERT(bytes != 0 && bytes <= kLargest && bytes == whole_pages(bytes));
  const size_t length = bytes / system_page_size();
  Page* found = choose(length);
  if (found == nullptr) found = add_region();
  if (found == nullptr) return {};

  // It starts at the first idle page, if there is room behind that.
  const size_t idle_pages = found->idle_pages;
  const Pages all = unfile(*found);
  size_t start = 0;
  while (idle_pages != 0 && start + length < all.size() && !all[start].is_resident) ++start;
  const Pages taken = all.subspan(start, length);
  size_t reused = 0;
  for (Page& page : taken) reused += std::exchange(page.is_resident, true) ? 1U : 0U;
  resident_bytes_ += (length - reused) * system_page_size();
  mark(taken, false);
  file(all.first(start), 0);
  file(all.subspan(start + length), idle_pages - reused);
  return run_of(taken);
}

void Runs::give_back(Run run) noexcept {
  poison(run.data(), run.size());
  const Pages pages = pages_of(run);
  merge_and_file(pages, pages.size());
}

Run Runs::take_idle() noexcept {
  Page* found = best_fit(by_idle_pages_, &Page::idle_pages, 1);
  if (found == nullptr) return {};
  resident_bytes_ -= found->idle_pages * system_page_size();
  const Pages pages = unfile(*found);
  mark(pages, false);
  return run_of(pages);
}

void Runs::give_back_released(Run run) noexcept {
  const Pages pages = pages_of(run);
  for (Page& page : pages) {
    if (page.is_resident) page.is_resident = false;  // Or the whole table would become resident.
  }
  merge_and_file(pages, 0);
}

void Runs::merge_and_file(Pages pages, size_t idle_pages) {
  Page* first = pages.data();
  Page* end = first + pages.size();
  if (first[-1].is_free) {
    first -= first[-1].length;
    idle_pages += first->idle_pages;
    unfile(*first);
  }
  if (end->is_free) {
    idle_pages += end->idle_pages;
    end += unfile(*end).size();
  }
  const Pages merged(first, end);
  if (idle_pages == 0 && merged.size() == usable_pages()) {
    return unmap_pages(region_of(first), kRegionBytes);
  }
  file(merged, idle_pages);
}

void Runs::mark(Pages pages, bool is_free) {
  pages.front().length = pages.back().length = static_cast<uint16_t>(pages.size());
  pages.front().is_free = pages.back().is_free = is_free;
}

void Runs::file(Pages pages, size_t idle_pages) {
  if (pages.empty()) return;
  mark(pages, true);
  pages.front().idle_pages = static_cast<uint16_t>(idle_pages);
  idle_bytes_ += idle_pages * system_page_size();
  (idle_pages != 0 ? by_idle_pages_[size_class_of(idle_pages)]
                   : by_length_[size_class_of(pages.size())])
      .push(pages.front());
}

Runs::Pages Runs::unfile(Page& first) {
  MAGAZINE_ASSERT(first.is_free);
  IntrusiveList<Page>::erase(first);
  idle_bytes_ -= first.idle_pages * system_page_size();
  return {&first, first.length};
}

}  // namespace magazine::internal
