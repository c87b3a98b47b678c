#include "store/hold_table.h"

#include <execinfo.h>

#include <algorithm>

#include "magazine/internal/tsan.h"
#include "store/lane.h"

namespace magazine::internal {

[[gnu::noinline]] void Trace::capture() noexcept {
  yield_point("trace.capturing");
  // Unlike absl::GetStackTrace, backtrace() needs no frame pointers, which release builds omit.
  std::array<void*, kMaxFrames> found{};
  backtrace(found.data(), static_cast<int>(found.size()));
  for (size_t i = 0; i < found.size(); ++i) frames[i].store(found[i], std::memory_order_release);
}

std::optional<HoldSighting> Hold::read(Lane& reader, const Trace* trace) const {
  const uint32_t serial_before = serial.load(std::memory_order_acquire);
  const uintptr_t address = word.load(std::memory_order_acquire) & ~kUncounted;
  if (address == 0 || serial_before % 2 != 0) return std::nullopt;
  yield_point("hold.word_read");

  HoldSighting sighting;
  sighting.node = std::bit_cast<Node*>(address);
  if (const uintptr_t bits = site.load(std::memory_order_acquire);
      (bits & EngineSite::kMark) == 0) {
    sighting.site = std::bit_cast<std::source_location>(bits);
  } else {
    sighting.site = std::source_location::current();
    sighting.owner = (bits & EngineSite::kDeliberate) != 0
                         ? HoldSighting::Owner::kEngineDeliberately
                         : HoldSighting::Owner::kEngine;
  }
  sighting.thread = thread.load(std::memory_order_acquire);
  if (trace != nullptr && is_tracked(sighting.site)) {
    sighting.time = trace->time.load(std::memory_order_acquire);
    for (const std::atomic<void*>& slot : trace->frames) {
      if (void* frame = slot.load(std::memory_order_acquire)) sighting.frames.push_back(frame);
    }
  }
  // A record is vacated before its node is retired, so it serves as an index's slot does.
  reader.protect(sighting.node);
  if (word.load() == 0 || serial.load() != serial_before) return std::nullopt;
  yield_point("hold.protected");
  tsan_acquire(sighting.node);
  return sighting;
}

void HoldTable::for_each(absl::FunctionRef<void(const Hold&, const Trace*)> visit) {
  for (const Hold& hold : quick_) visit(hold, nullptr);
  for (Chunk* chunk = &first_; chunk != nullptr; chunk = chunk->next) {
    tsan_acquire(chunk);
    for (size_t first = 0; first < chunk->holds.size(); first += kHoldsPerGroup) {
      Group& scanned = chunk->groups[first / kHoldsPerGroup];
      const uint32_t visits = scanned.visits;
      if (visits == scanned.vacant_at) continue;
      bool all_vacant = visits % 2 == 0;
      for (size_t i = first; i < std::min(first + kHoldsPerGroup, chunk->holds.size()); ++i) {
        const Hold& hold = chunk->holds[i];
        if (hold.is_vacant()) continue;
        all_vacant = false;
        visit(hold, chunk->trace_of(hold));
      }
      yield_point("holds.group_scanned");
      if (all_vacant) scanned.vacant_at = visits;
    }
  }
}

[[gnu::noinline]] Hold& HoldTable::seek_vacant() {
  while (true) {
    Group& before = group();
    if (cursor_ == &chunk_->holds.back()) {
      chunk_ = &next_chunk();
      cursor_ = chunk_->holds.data();
    } else {
      ++cursor_;
    }
    if (&group() != &before) {
      ++before.visits;
      enter_group();
    }
    if (cursor_->is_vacant()) return *cursor_;
    ++taken_this_lap_;
  }
}

// Doubling the table whenever a lap finds half of it in use keeps laps cheap for what they yield.
HoldTable::Chunk& HoldTable::next_chunk() {
  if (Chunk* next = chunk_->next.load()) return *next;
  Chunk* next = &first_;
  if (taken_this_lap_ >= capacity_ / 2) {
    next = new Chunk(capacity_, first_.traces.empty() ? Traces::kNone : Traces::kOneEach);
    tsan_release(next);
    chunk_->next.store(next);
    capacity_ *= 2;
  }
  taken_this_lap_ = 0;
  return *next;
}

}  // namespace magazine::internal
