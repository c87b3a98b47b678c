#include "disk/store.h"

#include <chrono>
#include <new>
#include <optional>
#include <random>
#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "text/printable.h"

namespace magazine::internal::disk {
namespace {

constexpr uint64_t kLeastMaxBytes = 4096;

// Far beyond any pool's index. A file that is larger is not one that close() wrote.
constexpr uint64_t kMostManifestBytes = uint64_t{64} << 30;

uint64_t random_seed() {
  std::random_device random;
  return (uint64_t{random()} << 32) | random();
}

// The manifest that it returns has no shelves, since those would borrow from the file.
absl::StatusOr<Manifest> read_manifest(const Folder& folder, uint64_t size, FoundShelves& shelves) {
  absl::Status damaged = absl::DataLossError(absl::StrCat(
      "magazine: the manifest in ", printable(folder.path()), " is damaged or unfinished"));
  const absl::StatusOr<File> file = folder.open_file(Folder::manifest_name());
  if (!file.ok()) return file.status();
  const std::unique_ptr<char[]> bytes(size <= kMostManifestBytes ? new (std::nothrow) char[size]
                                                                 : nullptr);
  if (bytes == nullptr) return damaged;
  if (absl::Status status = file->read(0, {bytes.get(), size}); !status.ok()) return status;
  std::optional<Manifest> manifest = parse_manifest({bytes.get(), size});
  if (!manifest) return damaged;
  for (const SavedShelf& saved : std::exchange(manifest->shelves, {})) {
    std::optional<ShelfContents> contents = parse_contents(saved.contents);
    if (!contents) return shelves.clear(), damaged;
    shelves[std::string(saved.path)] = {std::string(saved.version), *std::move(contents)};
  }
  return *std::move(manifest);
}

std::string describe(const Manifest& manifest, size_t caches, uint64_t found, uint64_t kept) {
  std::string news =
      absl::StrCat("The last run closed cleanly, and left ", manifest.log_bytes,
                   " bytes of entries for ", caches, caches == 1 ? " cache" : " caches");
  if (found < manifest.log_bytes) {
    absl::StrAppend(&news, ", but ", manifest.log_bytes - found, " are missing from the files");
  }
  if (kept < found)
    absl::StrAppend(&news, "; the oldest ", found - kept, " are dropped for max_bytes");
  return news + ".";
}

}  // namespace

int64_t wall_clock_now() {
  return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

Store::Store(Folder folder, uint64_t its_seed, const DiskOptions& options)
    : path_(folder.path()),
      folder_(std::move(folder)),
      seed(its_seed),
      log(folder_, options.max_bytes),
      writer(log, tally, seed, options.compress) {}

absl::StatusOr<Store::Opened> Store::open(const std::filesystem::path& path,
                                          const DiskOptions& options) {
  if (options.max_bytes < kLeastMaxBytes) {
    return absl::InvalidArgumentError(absl::StrCat("magazine: a Disk's max_bytes must be at least ",
                                                   kLeastMaxBytes, ", not ", options.max_bytes));
  }
  absl::StatusOr<Folder> folder = Folder::open(path);
  if (!folder.ok()) return folder.status();
  const Folder::Contents contents = folder->contents();

  Opened opened;
  absl::StatusOr<Manifest> manifest = absl::NotFoundError("");
  if (contents.manifest_size) {
    manifest = read_manifest(*folder, *contents.manifest_size, opened.shelves);
    // Before any cache can change, and so firmly that no loss of power brings it back.
    absl::Status status = folder->remove(Folder::manifest_name());
    if (status.ok()) status = folder->sync();
    if (!status.ok()) return status;
  }

  const uint64_t seed = manifest.ok() ? manifest->seed : random_seed();
  opened.store = std::make_shared<Store>(*std::move(folder), seed, options);
  Log& log = opened.store->log;
  if (absl::Status status = log.open(manifest.ok() ? manifest->log_end : 0); !status.ok()) {
    return status;
  }
  const uint64_t found = log.bytes();
  if (absl::Status status = log.make_room(0); !status.ok()) return status;

  if (manifest.ok()) {
    opened.news = describe(*manifest, opened.shelves.size(), found, log.bytes());
    opened.closed_at = manifest->closed_at;
  } else if (contents.manifest_size) {
    opened.store->tally.note_error(manifest.status());
    opened.news = "The last run's manifest is damaged or unreadable, so the disk starts empty.";
  } else if (!contents.segments.empty()) {
    opened.news = "The last run did not close cleanly, so the disk starts empty.";
  } else {
    opened.news = "The folder had nothing saved, so the disk starts empty.";
  }
  return opened;
}

// Nothing is synced. Whatever a loss of power takes from these files fails a checksum.
absl::Status Store::write_manifest(std::vector<SavedShelf> shelves, int64_t closed_at) {
  const Manifest manifest{seed, log.end(), log.bytes(), closed_at, std::move(shelves)};
  const std::string head = encode_head(manifest);
  std::vector<std::string_view> parts = {head};
  uint64_t size = head.size();
  for (const SavedShelf& shelf : manifest.shelves)
    size += parts.emplace_back(shelf.contents).size();

  if (absl::Status status = log.make_room(size); !status.ok()) return status;
  const absl::StatusOr<File> file = folder_.create_file(Folder::manifest_name());
  if (!file.ok()) return file.status();
  absl::Status status = file->append(0, parts);
  status.ok() ? void(manifest_bytes_ = size)
              : folder_.remove(Folder::manifest_name()).IgnoreError();
  return status;
}

void Store::let_go() noexcept {
  log.close();
  folder_.unlock();
}

}  // namespace magazine::internal::disk
