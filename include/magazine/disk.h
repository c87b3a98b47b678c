// Warm restarts, and a second tier for what does not fit in memory. Link magazine::disk.
//
//   auto pages = pool.cache<magazine::Bytes>("pages");
//   absl::StatusOr<magazine::Disk> disk = magazine::Disk::open(folder, {.max_bytes = 20ull << 30});
//   if (disk.ok()) status = disk->attach(pages);  // What the last run had in memory is back.
//
// Evicted entries go to the disk in the background, and load(), load_many() and load_async() look
// there before they call a loader. All other calls see memory only. Whatever replaces, removes,
// invalidates or expires a key does so on the disk too. A fault of the disk is a miss, with its
// cause in stats(). Every method may be called from any thread. docs/disk.md has the rest.

#pragma once

#include "magazine/internal/abi.h"

#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "magazine/cache.h"
#include "magazine/internal/disk_codec.h"

namespace magazine {

namespace internal::disk {
class OpenDisk;
}  // namespace internal::disk

struct DiskOptions {
  // Its files never add up to more. When they are full, what was written first goes.
  uint64_t max_bytes = uint64_t{1} << 30;

  // With zstd, for the values that get smaller. It may differ from one run to the next.
  bool compress = false;
};

template <class V>
struct AttachOptions {
  // Entries that were saved under another are dropped. Change it whenever V or its encoding does.
  std::string version = {};  // NOLINT(*-redundant-member-init): so that it may be left out.

  // Whether attach() brings back what the last run had in memory. Otherwise loads do, on demand.
  bool preload = true;

  // By default, the bytes of a Bytes or a std::string, or else CBOR by way of nlohmann::json. They
  // run with no lock held, on several threads at once: `encode` where on_remove would, just before
  // it. If either fails or throws, that entry is a miss. For Bytes, `decode` gives a std::string.
  std::function<std::string(const V&)> encode = nullptr;
  std::function<absl::StatusOr<internal::Decoded<V>>(std::string_view)> decode = nullptr;
};

// The counters start at Disk::open().
struct DiskStats {
  // The entries in its files. One that has expired there, or had a tag invalidated, counts until a
  // load asks for it or its space is reused.
  uint64_t count = 0;
  uint64_t bytes = 0;  // The size of its files.

  // Each load that missed in memory and looked here is one or the other.
  uint64_t hits = 0;
  uint64_t misses = 0;

  uint64_t writes = 0;
  uint64_t dropped = 0;  // Entries that were not written, for a full queue or an error.

  uint64_t errors = 0;     // Failed reads and writes, damage, and failures of encode and decode.
  std::string last_error;  // Empty if there has been none.
  std::string start;       // A sentence on what was found at opening.
};

// Move-only. Declare it after its caches: destroying or closing a cache drops what it has here.
class Disk {
 public:
  // Makes the folder if need be. It gives FailedPrecondition, and touches nothing, if another Disk
  // has the folder open, or if that has files which are not a Disk's or are of a later format.
  // After anything but a clean close(), the disk starts empty.
  static absl::StatusOr<Disk> open(const std::filesystem::path& folder,
                                   const DiskOptions& options = {});

  Disk(Disk&& other) noexcept = default;
  Disk& operator=(Disk&& other) noexcept;
  ~Disk();  // It closes.

  // For the cache's own entries, which it knows by the cache's path. It gives FailedPrecondition if
  // the cache has been used or attached, a name in its path was not given, or another open cache
  // has that path here. Throws std::invalid_argument if V needs an `encode` or a `decode`.
  template <class V>
  absl::Status attach(Cache<V>& cache, std::type_identity_t<AttachOptions<V>> options = {}) {
    return attach_untyped(internal::Access::core(cache), std::move(options.version),
                          options.preload,
                          std::make_unique<internal::CodecOf<V>>(std::move(options.encode),
                                                                 std::move(options.decode)));
  }

  // Waits for the writes that are queued. It gives the first that has failed since the last call.
  absl::Status flush();

  // Saves what the attached caches have in memory, detaches them and lets go of the folder. They go
  // on working, but the disk knows of no later change, so call it when they have had their last.
  // What this run did not attach is dropped. A second call only waits for the first.
  absl::Status close();

  DiskStats stats() const;

 private:
  explicit Disk(std::shared_ptr<internal::disk::OpenDisk> state) : state_(std::move(state)) {}

  internal::disk::OpenDisk& state() const;
  absl::Status attach_untyped(internal::CacheCore& cache, std::string version, bool preload,
                              std::unique_ptr<internal::Codec> codec);

  std::shared_ptr<internal::disk::OpenDisk> state_;
};

}  // namespace magazine
