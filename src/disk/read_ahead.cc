#include "disk/read_ahead.h"

#include <algorithm>
#include <memory>
#include <string_view>
#include <vector>

namespace magazine::internal::disk {
namespace {

// To read through a gap of this much costs about as much as another system call.
constexpr uint64_t kLargestGap = 4096;
constexpr uint64_t kLongestRun = 256 << 10;

// It never shrinks, and is never cleared.
class Buffer {
 public:
  char* with_room_for(size_t size) {
    if (size > size_) bytes_ = std::make_unique_for_overwrite<char[]>(size);
    size_ = std::max(size, size_);
    return bytes_.get();
  }

 private:
  std::unique_ptr<char[]> bytes_;
  size_t size_ = 0;
};

// As many records as fit in a buffer. They are read in the order of the log, and used in another.
class Chunk {
 public:
  explicit Chunk(Shelf& shelf) : shelf_(shelf), log_(shelf.store().log) {}

  // Returns the hashes that are left.
  std::span<const uint64_t> fill(std::span<const uint64_t> hashes) {
    // The pool is charged for the queue's room, which has no other use just now.
    const uint64_t room = std::max(shelf_.allowance().queue_room(), kLongestRun);
    wanted_.clear();
    uint64_t bytes = 0;
    for (; !hashes.empty() && bytes + (wanted_.size() * sizeof(Wanted)) < room;
         hashes = hashes.subspan(1)) {
      const KeyIndex::Found found = shelf_.find(hashes.front());
      const KeySlot* slot = std::get_if<KeySlot>(&found);
      if (slot == nullptr) continue;
      wanted_.push_back({*slot, bytes, std::min(slot->size(), log_.bytes())});
      bytes += wanted_.back().size;
    }
    bytes_ = records_.with_room_for(bytes);
    by_position_.clear();
    for (Wanted& each : wanted_) by_position_.push_back({each.slot.position, &each});
    if (!std::ranges::is_sorted(by_position_)) std::ranges::sort(by_position_);
    for (std::span<const Place> rest = by_position_; !rest.empty();) rest = read_run(rest);
    return hashes;
  }

  void visit_all(absl::FunctionRef<void(const KeySlot&, Record&)> visit) {
    for (const Wanted& each : wanted_) {
      if (each.size == 0) continue;
      if (auto read = shelf_.check(each.slot, {bytes_ + each.offset, each.size})) {
        visit(each.slot, read->record);
      }
    }
  }

 private:
  struct Wanted {
    KeySlot slot;
    uint64_t offset;  // In the buffer.
    uint64_t size;    // Zero if it could not be read.
  };
  using Place = std::pair<uint64_t, Wanted*>;

  // Reads the first, and those near enough after it in the same segment. Returns the others.
  std::span<const Place> read_run(std::span<const Place> places) {
    const uint64_t start = places.front().first;
    uint64_t end = start + places.front().second->size;
    size_t count = 1;
    for (; count < places.size() && places[count].first <= end + kLargestGap; ++count) {
      const uint64_t next_end = std::max(end, places[count].first + places[count].second->size);
      if (next_end - start > kLongestRun) break;
      end = next_end;
    }
    char* run =
        count == 1 ? bytes_ + places.front().second->offset : run_.with_room_for(kLongestRun);
    const absl::StatusOr<size_t> size = log_.read(start, {run, end - start});
    if (!size.ok()) {
      shelf_.store().tally.note_error(size.status());
      shelf_.forget(places.front().second->slot.hash);
    }
    const uint64_t got = size.value_or(0);
    size_t done = 0;
    do {
      Wanted& each = *places[done].second;
      const uint64_t offset = each.slot.position - start;
      each.size = std::min(each.size, got - offset);
      if (count != 1) std::copy_n(run + offset, each.size, bytes_ + each.offset);
      ++done;
    } while (done < count && places[done].first - start < got);
    return places.subspan(done);
  }

  Shelf& shelf_;
  const Log& log_;
  std::vector<Wanted> wanted_;
  std::vector<Place> by_position_;
  Buffer records_;
  Buffer run_;
  char* bytes_ = nullptr;
};

}  // namespace

void read_in_order(Shelf& shelf, std::span<const uint64_t> hashes,
                   absl::FunctionRef<void(const KeySlot&, Record&)> visit) {
  for (Chunk chunk(shelf); !hashes.empty();) {
    hashes = chunk.fill(hashes);
    chunk.visit_all(visit);
  }
}

}  // namespace magazine::internal::disk
