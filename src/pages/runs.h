// Runs of whole pages, cut from large regions. Plain single-threaded code.
//
// A free run is merged with its free neighbours. Its pages stay resident, and so cost nothing to
// use again, until someone releases them. Those are the *idle* pages.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "base/intrusive_list.h"
#include "pages/size_class.h"

namespace magazine::internal {

using Run = std::span<char>;

class Runs {
 public:
  static constexpr size_t kRegionBytes = size_t{32} << 20;
  static constexpr size_t kLargest = kRegionBytes / 4;

  Runs() = default;
  Runs(const Runs&) = delete;
  Runs& operator=(const Runs&) = delete;
  ~Runs();  // All must have been given back.

  // The run counts as resident from now on. It is empty if the system refuses.
  Run take(size_t bytes) noexcept;
  void give_back(Run run) noexcept;

  // The free run with the fewest idle pages, since it is the least likely to be used again. The
  // caller releases them, which takes too long for under a lock, and then gives it back.
  Run take_idle() noexcept;
  void give_back_released(Run run) noexcept;

  size_t resident_bytes() const { return resident_bytes_; }
  size_t idle_bytes() const { return idle_bytes_; }

 private:
  // A region begins with one of these for each of its pages. The first and last of a run have its
  // `length` and `is_free`, and the first of a free one has the rest.
  struct Page {
    Page* next;
    Page** link;
    uint16_t length;
    uint16_t idle_pages;
    bool is_free;
    bool is_resident;  // Every page has this.
  };
  using Pages = std::span<Page>;
  using Measure = uint16_t Page::*;

  static constexpr size_t kSmallestPage = 4096;
  using Bins = std::array<IntrusiveList<Page>, size_class_of(kRegionBytes / kSmallestPage) + 1>;

  static Pages pages_of(Run run);
  static Run run_of(Pages pages);
  static size_t usable_pages();
  static Page* first_with(const IntrusiveList<Page>& bin, Measure measure, size_t least);
  static Page* best_fit(const Bins& bins, Measure measure, size_t least);
  static void mark(Pages pages, bool is_free);

  Page* choose(size_t length) const;
  Page* add_region() noexcept;
  void file(Pages pages, size_t idle_pages);
  Pages unfile(Page& first);
  void merge_and_file(Pages pages, size_t idle_pages);

  Bins by_idle_pages_;
  Bins by_length_;  // The runs that have none.
  size_t resident_bytes_ = 0;
  size_t idle_bytes_ = 0;
};

}  // namespace magazine::internal
