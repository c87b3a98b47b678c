#include "engine/hold_table.h"

#include <execinfo.h>

#include "sync/test_hooks.h"

namespace magazine::internal {

void Hold::capture_stack(int64_t now) noexcept {
  // Unlike absl::GetStackTrace, backtrace() needs no frame pointers, which release builds omit.
  std::array<void*, Trace::kMaxFrames> frames{};
  backtrace(frames.data(), static_cast<int>(frames.size()));
  Trace& own = *trace.load();
  own.time.store(now, std::memory_order_release);
  for (size_t i = 0; i < frames.size(); ++i) {
    own.frames[i].store(frames[i], std::memory_order_release);
  }
}

std::optional<HoldSighting> Hold::read() const {
  const uint32_t serial_before = serial.load(std::memory_order_acquire);
  const uintptr_t address = word.load(std::memory_order_acquire) & ~kUncounted;
  if (address == 0) return std::nullopt;
  yield_point("hold.word_read");

  HoldSighting sighting;
  sighting.node = reinterpret_cast<Node*>(address);  // NOLINT(performance-no-int-to-ptr)
  sighting.site = std::bit_cast<std::source_location>(site.load(std::memory_order_acquire));
  sighting.thread = thread.load(std::memory_order_acquire);
  if (const Trace* captured = trace.load()) {
    sighting.time = captured->time.load(std::memory_order_acquire);
    for (const std::atomic<void*>& slot : captured->frames) {
      if (void* frame = slot.load(std::memory_order_acquire)) sighting.frames.push_back(frame);
    }
  }
  if (serial.load(std::memory_order_acquire) != serial_before) return std::nullopt;
  return sighting;
}

Hold& HoldTable::seek_vacant() {
  while (true) {
    if (cursor_ == &chunk_->holds.back()) {
      chunk_ = &next_chunk();
      cursor_ = chunk_->holds.data();
    } else {
      ++cursor_;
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
    next = new Chunk(capacity_);
    chunk_->next.store(next);
    capacity_ *= 2;
  }
  taken_this_lap_ = 0;
  return *next;
}

}  // namespace magazine::internal
