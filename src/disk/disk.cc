#include "magazine/disk.h"

#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "disk/open_disk.h"
#include "disk/store.h"

namespace magazine {

using internal::disk::OpenDisk;
using internal::disk::Store;

absl::StatusOr<Disk> Disk::open(const std::filesystem::path& folder, const DiskOptions& options) {
  absl::StatusOr<Disk> disk;
  internal::run_as_disposal([&] {
    try {
      absl::StatusOr<Store::Opened> opened = Store::open(folder, options);
      if (!opened.ok()) return void(disk = opened.status());
      disk = Disk(std::make_shared<OpenDisk>(*std::move(opened)));
    } catch (const std::system_error& error) {
      disk = absl::ResourceExhaustedError(
          absl::StrCat("magazine: cannot start the threads of a Disk: ", error.what()));
    }
  });
  return disk;
}

Disk& Disk::operator=(Disk&& other) noexcept {
  Disk old(std::move(other));
  state_.swap(old.state_);
  return *this;
}

Disk::~Disk() {
  if (state_ == nullptr) return;
  if (state_->is_in_its_process()) {
    state_->close().IgnoreError();
    return;
  }
  // To destroy it would wait for threads that are not there.
  alignas(decltype(state_)) char abandoned[sizeof(state_)];
  ::new (abandoned) std::shared_ptr<OpenDisk>(std::move(state_));
}

OpenDisk& Disk::state() const {
  if (state_ == nullptr) internal::throw_misuse("the Disk was moved from");
  if (!state_->is_in_its_process()) internal::throw_misuse("a Disk cannot be used after fork()");
  return *state_;
}

absl::Status Disk::attach_untyped(internal::CacheCore& cache, std::string version, bool preload,
                                  std::unique_ptr<internal::Codec> codec) {
  return state().attach(cache, std::move(version), preload, std::move(codec));
}

absl::Status Disk::flush() { return state().flush(); }
absl::Status Disk::close() { return state().close(); }
DiskStats Disk::stats() const { return state().stats(); }

}  // namespace magazine
