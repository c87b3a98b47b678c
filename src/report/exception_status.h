#pragma once

#include <exception>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"

namespace magazine::internal {

// For the exception being handled, which `thrower` threw.
inline absl::Status current_exception_as_status(const char* thrower) noexcept {
  try {
    try {
      throw;
    } catch (const std::exception& exception) {
      return absl::UnknownError(absl::StrCat("magazine: ", thrower, " threw: ", exception.what()));
    }
  } catch (...) {
    return {absl::StatusCode::kUnknown, ""};  // Without a message it needs no memory.
  }
}

}  // namespace magazine::internal
