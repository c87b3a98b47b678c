// Memory that is no entry, counted against a pool's limits for as long as it is in use.
//
//   absl::StatusOr<magazine::Charge> room = pool.try_charge(request.content_length());
//   if (!room.ok()) return reply(503);
//   std::string body = request.read();

#pragma once

#include "magazine/internal/abi.h"

#include <cstdint>

#include "absl/status/status.h"
#include "magazine/entry.h"
#include "magazine/internal/engine.h"

namespace magazine {

namespace internal {
absl::Status try_set_charge(Node& node, uint64_t heft);
}  // namespace internal

// Move-only, and empty by default. It may move to another thread and outlive its pool. Until it is
// released, audits list it under the key "(charge)" with the line that made it.
// No eviction can free it, so memory that a cached value keeps belongs in that entry's heft.
class Charge {
 public:
  Charge() = default;

  // Zero if empty.
  uint64_t heft() const { return record_ ? record_.heft() : 0; }

  // Evicts whatever the new heft requires, as Scope::charge() does. Throws std::logic_error if the
  // charge is empty.
  void set_heft(uint64_t heft) const {
    if (!record_) internal::throw_misuse("the charge is empty");
    record_.set_heft(heft);
  }

  // The same, but it grows only where Scope::try_charge() would grant the difference. Otherwise it
  // gives ResourceExhausted, and stays as it was.
  absl::Status try_set_heft(uint64_t heft) const {
    if (!record_) internal::throw_misuse("the charge is empty");
    return internal::try_set_charge(record_.node(), heft);
  }

  // Does nothing if empty.
  void release() noexcept { record_.release(); }

 private:
  friend class Scope;
  explicit Charge(const internal::Ref& ref) noexcept : record_(ref) {}

  AnyEntry record_;
};

template <>
struct internal::Owned<Charge> : internal::OwnsNothing<Charge> {};

}  // namespace magazine
