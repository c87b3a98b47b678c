// Has std::shared_ptr tell ThreadSanitizer of its counts, through the two macros that libstdc++
// offers for that. The build includes this ahead of every source. See magazine/internal/tsan.h.

#pragma once

#include "magazine/internal/tsan.h"

// NOLINTBEGIN(*-reserved-identifier,*-identifier-naming): the standard library's own names.
#undef _GLIBCXX_SYNCHRONIZATION_HAPPENS_BEFORE
#undef _GLIBCXX_SYNCHRONIZATION_HAPPENS_AFTER
#define _GLIBCXX_SYNCHRONIZATION_HAPPENS_BEFORE(address) ::magazine::internal::tsan_release(address)
#define _GLIBCXX_SYNCHRONIZATION_HAPPENS_AFTER(address) ::magazine::internal::tsan_acquire(address)
// NOLINTEND(*-reserved-identifier,*-identifier-naming)
