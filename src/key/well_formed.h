#pragma once

#include "magazine/internal/key_view.h"

namespace magazine::internal {

// For bytes from outside the process: whether they are one whole value, which a KeyReader may
// trust. It does not ask whether that is the value's one encoding.
bool is_well_formed(KeyView key) noexcept;

}  // namespace magazine::internal
