// The caches may be in use throughout. Their entries are saved as if they were being evicted, so a
// write that comes between cancels that in the same way. A shelf stops hearing of writes only as
// its part of the manifest is made.

#include "disk/closing.h"

#include <algorithm>
#include <list>
#include <new>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

namespace magazine::internal::disk {
namespace {

class Closing {
 public:
  Closing(Store& store, const std::map<std::string, std::shared_ptr<Attachment>>& by_path)
      : store_(store), log_(store.log) {
    for (const auto& [path, attachment] : by_path) {
      attachment->keep_cache(caches_.emplace_back(path, *attachment).keep);
      if (!caches_.back().keep) caches_.pop_back();
    }
  }

  absl::Status run(uint64_t& count) {
    store_.writer.flush().IgnoreError();  // What failed earlier is not this call's failure.
    const uint64_t floor_before = highest_floor();
    absl::Status status = save_memory(0);
    // An entry that was unchanged may have had its record in a segment that the others then needed.
    // The second time, all that could share that fate are written again too.
    if (highest_floor() != floor_before && has_lost_any()) {
      uint64_t resident = 0;
      for (const Cache& cache : caches_)
        resident += cache.resident.bytes + (32 * cache.resident.order.size());
      status.Update(save_memory(highest_floor() + resident + (log_.bytes() / 8)));
    }
    store_.writer.stop();
    status.Update(make_room_for_manifest());

    const int64_t closed_at = wall_clock_now();
    std::vector<SavedShelf> shelves;
    uint64_t saved = 0;
    for (Cache& cache : caches_) {
      cache.contents = cache.attachment.close(cache.counts, cache.resident.order);
      if (!cache.contents) continue;
      shelves.push_back({cache.path, cache.attachment.version(), *cache.contents});
      saved += cache.counts.keys;
    }
    absl::Status written = store_.write_manifest(std::move(shelves), closed_at);
    written.ok() ? void(count = saved) : store_.tally.note_error(written);
    written.Update(status);
    return written;
  }

 private:
  struct Cache {
    Cache(const std::string& its_path, Attachment& its_attachment)
        : path(its_path), attachment(its_attachment) {}

    const std::string& path;
    Attachment& attachment;
    std::optional<KeepAlive> keep;
    Attachment::Resident resident;
    ContentsWriter::Counts counts;
    std::optional<std::string> contents;
  };

  absl::Status save_memory(uint64_t rewrite_before) {
    for (Cache& cache : caches_) cache.resident = cache.attachment.save_all(rewrite_before);
    absl::Status status = store_.writer.flush();
    status.Update(store_.writer.pause_for([this] { return make_room_for_manifest(); }));
    return status;
  }

  // Each segment that goes makes the manifest smaller, too.
  absl::Status make_room_for_manifest() {
    while (true) {
      uint64_t names = 0;
      uint64_t bytes = 0;
      for (Cache& cache : caches_) {
        cache.counts = cache.attachment.shelf().tidy();
        cache.counts.in_order = cache.resident.order.size();
        names += cache.path.size() + cache.attachment.version().size();
        bytes += ContentsWriter::most_bytes(cache.counts, log_.end() - log_.head());
      }
      bytes += most_head_bytes(caches_.size(), names);
      const uint64_t used = log_.bytes();
      if (used == 0 || bytes <= log_.max_bytes() - used) return absl::OkStatus();
      if (absl::Status status = log_.make_room(log_.max_bytes() - used + 1); !status.ok())
        return status;
    }
  }

  uint64_t highest_floor() const {
    uint64_t floor = 0;
    for (const Cache& cache : caches_) floor = std::max(floor, cache.attachment.shelf().floor());
    return floor;
  }

  bool has_lost_any() const {
    return std::ranges::any_of(caches_, [](const Cache& cache) {
      return std::ranges::any_of(cache.resident.order, [&](uint64_t hash) {
        return std::holds_alternative<std::monostate>(cache.attachment.shelf().find(hash));
      });
    });
  }

  Store& store_;
  Log& log_;
  std::list<Cache> caches_;
};

}  // namespace

absl::Status save_and_close(Store& store,
                            const std::map<std::string, std::shared_ptr<Attachment>>& by_path,
                            uint64_t& count) noexcept {
  absl::Status status;
  try {
    status = Closing(store, by_path).run(count);
  } catch (const std::bad_alloc&) {
    store.tally.note_no_memory();
    status = {absl::StatusCode::kResourceExhausted, ""};
  }
  store.writer.stop();
  for (const auto& [path, attachment] : by_path) attachment->detach_if_attached();
  store.let_go();
  return status;
}

}  // namespace magazine::internal::disk
