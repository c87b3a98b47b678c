// A walk is the weighing of one value, from the outermost call down. It remembers which shared
// allocations have been counted, and finds more stack when the value is deep.
//
// It is kept in a thread-local, because users' owned_bytes() functions stand between its levels and
// pass nothing on. It recurses, and does not queue what is deep, because those functions may use a
// nested result, weigh a temporary, or hold a lock around the call.

#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <typeinfo>

#include "absl/functional/function_ref.h"

namespace magazine::internal {

// Calls `weigh` in a walk of its own. Unless `unsized` is null, it is set to a type of pointer that
// was met whose target has no known size.
size_t start_walk(absl::FunctionRef<size_t()> weigh, const std::type_info** unsized);

// Calls `weigh` in the thread's walk, or in a new one if there is none.
size_t join_walk(absl::FunctionRef<size_t()> weigh);

// The rest may be called only during a walk.

// Whether this object is yet to be counted. The size tells it from its own first member. Once
// `owner` has expired, as a temporary does, an object at the same address is another one.
bool is_first_sight(const volatile void* object, size_t size,
                    std::weak_ptr<const volatile void> owner);

// Keeps something alive until the walk ends.
void keep_for_walk(std::shared_ptr<const void> object);

void note_unsized(const std::type_info& pointer);

// The same, unless `actual` is the T that `identity`, a std::type_identity<T>, names. They are
// compared by name, since typeid(T) does not link if T was compiled without RTTI. `actual` is then
// null. `known` remembers a match.
void note_if_derived(const std::type_info& pointer, const std::type_info* actual,
                     const std::type_info& identity, std::atomic<const std::type_info*>& known);

}  // namespace magazine::internal
