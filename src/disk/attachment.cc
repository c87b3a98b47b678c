#include "disk/attachment.h"

#include <bit>
#include <exception>
#include <new>
#include <utility>
#include <variant>

#include "absl/strings/str_cat.h"
#include "disk/open_disk.h"
#include "disk/read_ahead.h"
#include "key/canonical_text.h"
#include "text/printable.h"

namespace magazine::internal::disk {
namespace {

// A node is not freed before it has been saved.
Departure departure_of(const Node& node) { return std::bit_cast<Departure>(&node); }

// For the exception being handled.
absl::Status thrown_status() noexcept {
  try {
    try {
      throw;
    } catch (const std::exception& exception) {
      return absl::UnknownError(exception.what());
    } catch (...) {
      return absl::UnknownError("it threw something that is not a std::exception");
    }
  } catch (const std::bad_alloc&) {
    return {absl::StatusCode::kResourceExhausted, ""};
  }
}

}  // namespace

Attachment::Attachment(CacheCore& cache, Parts parts, const SavedClock* saved,
                       ShelfClock::Start start)
    : cache_(cache),
      parts_(std::move(parts)),
      tally_(shelf().store().tally),
      clock_(saved, start, age_options_of(cache)) {}

// These three go on until the shelf is closed, which is when they stop mattering.
void Attachment::forget(KeyView key) noexcept { shelf().forget(shelf().hash_of(key)); }

void Attachment::announce(const Node& leaving) noexcept {
  shelf().announce(shelf().hash_of(key_view_of(leaving)), departure_of(leaving));
}

void Attachment::invalidate(KeyView tag) noexcept { shelf().invalidate(tag); }

void Attachment::note_max_age(int64_t old_age, int64_t new_age, int64_t now) noexcept {
  AgeOptions before = age_options_of(cache_);
  AgeOptions after = before;
  before.max_age = old_age;
  after.max_age = new_age;
  clock_.note_ages(before, after, now);
}

void Attachment::save(Node& node) noexcept {
  if (is_detached_) return;
  save(node, shelf().hash_of(key_view_of(node)), {});
  charge()->settle();
}

uint64_t Attachment::save(Node& node, uint64_t hash, Shelf::Saving saving) noexcept {
  const KeyView key = key_view_of(node);
  try {
    if (std::optional<EntryFacts> facts = facts_of(node)) {
      clock_.to_shelf(facts->times);
      std::string scratch;
      Record record{key, parts_.codec->encode(value_of(node), scratch), *std::move(facts)};
      return shelf().save(hash, departure_of(node), record, saving,
                          [this] { return clock_.milliseconds_of_saving(time_in(cache_)); });
    }
  } catch (...) {
    ++tally_.dropped;
    note_failure("encode", key, thrown_status());
  }
  shelf().abandon(hash, departure_of(node));
  return 0;
}

bool Attachment::restore(KeyView key, PlaceFor place_for) noexcept {
  if (is_detached_) return false;
  const uint64_t hash = shelf().hash_of(key);
  bool is_hit = false;
  try {
    std::optional<ReadRecord> read = shelf().read(hash);
    is_hit = read && read->record.key == key && construct(hash, read->record, place_for);
  } catch (const std::bad_alloc&) {
    tally_.note_no_memory();
  }
  ++(is_hit ? tally_.hits : tally_.misses);
  return is_hit;
}

// The ages are checked last, since `decode` may be slow. And the cache's present ones come before
// those that it had, since set_max_age() changes them in the other order.
bool Attachment::construct(uint64_t hash, Record& record, PlaceFor place_for) noexcept {
  clock_.to_pool(record.facts.times, record.saved_at_ms);
  void* place = nullptr;
  absl::Status status;
  try {
    status = parts_.codec->decode(record.value, [&] {
      place = place_for(record.facts);
      if (clock_.has_expired_earlier(record.facts.times)) place = nullptr;
      return place;
    });
  } catch (...) {
    status = thrown_status();
  }
  if (status.ok() && place != nullptr) return true;
  if (!status.ok()) note_failure("decode", record.key, status);
  shelf().forget(hash);
  return false;
}

void Attachment::note_failure(const char* what, KeyView key, const absl::Status& cause) noexcept {
  try {
    tally_.note_error({cause.code(), absl::StrCat("magazine: cannot ", what, " ",
                                                  abbreviated(canonical_text(key)), " in ",
                                                  printable_path(path_of(cache_)), ": ",
                                                  printable(std::string(cause.message())))});
  } catch (const std::bad_alloc&) {
    tally_.note_no_memory();
  }
}

bool Attachment::probe(KeyView key) noexcept {
  if (is_detached_) return false;
  if (!std::holds_alternative<std::monostate>(shelf().find(shelf().hash_of(key)))) return true;
  ++tally_.misses;
  return false;
}

bool Attachment::try_run(std::unique_ptr<TierJob>& job) noexcept {
  return parts_.readers->try_run(job);
}

void Attachment::clear() noexcept {
  shelf().clear();
  drop_unattached_below();
  charge()->settle();
}

void Attachment::note_cache_closed() noexcept {
  drop_unattached_below();
  detach();
}

void Attachment::drop_unattached_below() noexcept {
  if (const auto disk = parts_.disk.lock()) disk->drop_unattached_below(parts_.path);
}

void Attachment::fit_pool(uint64_t coming_limit) noexcept {
  charge()->fit(coming_limit, shelf().store().log);
}

std::optional<TierFigures> Attachment::figures() {
  const std::shared_ptr<OpenDisk> disk = parts_.disk.lock();
  return disk != nullptr ? std::optional(disk->figures()) : std::nullopt;
}

// Until it is detached, the cache's handle has yet to let go.
void Attachment::keep_cache(std::optional<KeepAlive>& keep) noexcept {
  const std::lock_guard lock(detaching_);
  if (!is_detached_) keep.emplace(cache_);
}

void Attachment::detach_if_attached() noexcept {
  std::optional<KeepAlive> keep;
  keep_cache(keep);
  if (keep) detach();
}

void Attachment::preload(std::span<const uint64_t> order) {
  read_in_order(shelf(), order, [this](const KeySlot& slot, Record& record) {
    if (shelf().hash_of(record.key) != slot.hash) return;
    const auto is_current = [&] {
      const KeyIndex::Found found = shelf().find(slot.hash);
      const KeySlot* present = std::get_if<KeySlot>(&found);
      return present != nullptr && present->position == slot.position &&
             shelf().has_valid_tags(record);
    };
    try {
      internal::preload(
          cache_, record.key,
          [&](PlaceFor place_for) { return construct(slot.hash, record, place_for); }, is_current);
    } catch (const std::exception&) {
      note_failure("preload", record.key, thrown_status());
    }
  });
}

Attachment::Resident Attachment::save_all(uint64_t rewrite_before) {
  Resident resident;
  announce_all(cache_, [&](Node* node) {
    const uint64_t hash = shelf().hash_of(key_view_of(*node));
    const uint64_t bytes = save(*node, hash, {.may_wait = true, .rewrite_before = rewrite_before});
    if (bytes != 0) resident.order.push_back(hash);
    resident.bytes += bytes;
  });
  return resident;
}

std::optional<std::string> Attachment::close(ContentsWriter::Counts counts,
                                             std::span<const uint64_t> order) {
  if (is_closed(cache_)) return std::nullopt;  // The user's clock may have gone with it.
  const AgeOptions ages = age_options_of(cache_);
  std::string contents = shelf().close(counts, clock_.save(time_in(cache_), ages), order);
  if (is_closed(cache_)) return std::nullopt;
  return contents;
}

void Attachment::detach() noexcept {
  shelf().discard();
  std::unique_lock lock(detaching_);
  const bool was_detached = is_detached_.exchange(true);
  lock.unlock();
  detach_tier(cache_);  // Not before, or a handle could let go without a word of it.
  if (was_detached) return;
  charge()->count_cache(-1);
  charge()->settle();
}

}  // namespace magazine::internal::disk
