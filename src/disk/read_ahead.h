// Reads many records in a given order, with far fewer system calls than one each.

#pragma once

#include <cstdint>
#include <span>

#include "absl/functional/function_ref.h"
#include "disk/shelf.h"

namespace magazine::internal::disk {

// Lends `visit` each record that the shelf has for one of the hashes. Throws std::bad_alloc.
void read_in_order(Shelf& shelf, std::span<const uint64_t> hashes,
                   absl::FunctionRef<void(const KeySlot&, Record&)> visit);

}  // namespace magazine::internal::disk
