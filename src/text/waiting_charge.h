#pragma once

namespace magazine::internal {

// The key under which an audit lists a waiting charge. No canonical text reads like this.
inline constexpr const char* kWaitingChargeKey = "(waiting charge)";

}  // namespace magazine::internal
