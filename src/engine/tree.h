// How caches join and leave a pool's tree, and how to go through them while the lock is released.

#pragma once

#include <cstdint>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "base/counters.h"
#include "base/stripe_mutex.h"
#include "budget/account.h"

namespace magazine::internal {

class CacheCore;

// A cache's name and number, which are fixed once it is in the tree, and what it knows of its
// children.
class Identity {
 public:
  const std::string& name() const { return name_; }
  bool is_named() const { return is_named_; }  // Or else its name was made up.
  uint64_t serial() const { return serial_; }

  // An empty name becomes "#1", "#2" and so on. Returns false if an open sibling has the name.
  bool choose(std::string_view name, Identity& parent, uint64_t serial) MAGAZINE_LOCKED;

  // While a cache is open, its name is taken. The first throws std::bad_alloc.
  void take_name(Identity& parent) const MAGAZINE_LOCKED {
    parent.children_->open_names.insert(name_);
  }
  void free_name(Identity& parent) const MAGAZINE_LOCKED {
    parent.children_->open_names.erase(name_);
  }

  // A sub-cache that nothing can use any more leaves its counters to its parent, once.
  void bequeath(const Counters& counters, Identity& parent) MAGAZINE_LOCKED {
    if (!std::exchange(has_bequeathed_, true)) parent.children_->counters += counters;
  }
  bool has_bequeathed() const MAGAZINE_LOCKED { return has_bequeathed_; }
  Counters inherited_counters() const MAGAZINE_LOCKED {
    return children_ != nullptr ? children_->counters : Counters{};
  }

 private:
  struct Children {
    std::set<std::string_view> open_names;
    uint64_t unnamed = 0;
    Counters counters;
  };

  std::string name_;
  uint64_t serial_ = 0;
  std::unique_ptr<Children> children_;
  bool is_named_ = false;
  bool has_bequeathed_ = false;
};

// Throws std::invalid_argument unless the cache may reserve this much.
void check_reservation(const CacheCore& cache, uint64_t heft) MAGAZINE_LOCKED;

// For a sub-cache that is about to be destroyed.
void leave_tree(CacheCore& cache) noexcept;

// Only kExact waits for calls that are overdrawn.
enum class Totals : uint8_t { kAnyhow, kExact };

// Visits the caches, parents first, a batch to each hold of the lock. It allocates nothing.
void for_each_cache(CacheCore& scope, Reach reach, absl::FunctionRef<void(CacheCore&)> visit,
                    Totals totals = Totals::kAnyhow);

// The caches of a subtree, kept alive. Declare it before the Locked, since letting go needs the
// lock.
class KeptCaches {
 public:
  KeptCaches() = default;
  KeptCaches(const KeptCaches&) = delete;
  KeptCaches& operator=(const KeptCaches&) = delete;
  ~KeptCaches();

  // Leaves out those that are being destroyed, which have no entries. It takes the lock, and throws
  // std::bad_alloc.
  void keep(CacheCore& scope, Reach reach = Reach::kSubtree);
  bool try_keep(CacheCore& cache) MAGAZINE_LOCKED;

  size_t size() const { return caches_.size(); }
  auto begin() const { return caches_.begin(); }
  auto end() const { return caches_.end(); }

 private:
  std::vector<CacheCore*> caches_;
};

}  // namespace magazine::internal
