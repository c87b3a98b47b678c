// Each prints what it measured, and returns whether it passed.

#pragma once

#include <chrono>

namespace magazine::soak {

// Resident memory stays flat under churn, though one thread sleeps on entries throughout.
bool check_churn(std::chrono::seconds duration);

// shrink(0) on 5 million entries gives at least 90% of their memory back to the allocator.
bool check_shrink();

}  // namespace magazine::soak
