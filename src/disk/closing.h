// The end of a Disk: it saves what its caches have in memory, and writes the manifest.

#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "disk/attachment.h"
#include "disk/store.h"

namespace magazine::internal::disk {

// Whatever fails, it detaches them all and lets go of the folder. `count` gets how many entries the
// next run will find.
absl::Status save_and_close(Store& store,
                            const std::map<std::string, std::shared_ptr<Attachment>>& by_path,
                            uint64_t& count) noexcept;

}  // namespace magazine::internal::disk
