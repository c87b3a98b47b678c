#include "magazine/internal/walk.h"

#include <array>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "text/type_name.h"
#include "weight/extra_stack.h"

namespace magazine::internal {
namespace {

// How far the recursion goes on each stack. The caller's may be a fiber's, yet ordinary values
// should never leave it. The last third of an extra stack is for what users' functions call.
constexpr size_t kWalkOnCallersStack = 8 << 10;
constexpr size_t kWalkOnExtraStack = ExtraStack::kBytes / 3 * 2;

// Without a limit, a function that follows raw pointers round a cycle would take all memory.
constexpr size_t kMaxExtraStacks = 2048;

[[gnu::always_inline]] inline uintptr_t stack_position() {
  return reinterpret_cast<uintptr_t>(__builtin_frame_address(0));
}

struct Sighting {
  std::weak_ptr<const volatile void> owner;  // Weak, or users would see use_count() change.
  bool is_lasting = false;
};

// The shared objects that have been counted. Most values have few, which need no allocation.
class Sightings {
 public:
  using Place = std::pair<uintptr_t, size_t>;

  bool add(Place place, std::weak_ptr<const volatile void> owner) {
    Sighting& sighting = at(place);
    if (sighting.is_lasting || !sighting.owner.expired()) return false;
    // An aliasing pointer need have no owner.
    sighting.is_lasting = owner.expired();
    sighting.owner = std::move(owner);
    return true;
  }

 private:
  struct Hash {
    size_t operator()(const Place& place) const noexcept { return place.first ^ place.second; }
  };

  Sighting& at(Place place) {
    for (size_t i = 0; i < count_; ++i) {
      if (first_[i].first == place) return first_[i].second;
    }
    if (count_ == first_.size()) return rest_[place];
    first_[count_].first = place;
    return first_[count_++].second;
  }

  size_t count_ = 0;
  std::array<std::pair<Place, Sighting>, 4> first_;
  std::unordered_map<Place, Sighting, Hash> rest_;
};

// Made on demand, so that a struct of strings does not pay for it.
struct WalkMemory {
  WalkMemory() {}  // NOLINT(modernize-use-equals-default): that would have emplace() zero it all.
  Sightings sightings;
  std::vector<std::shared_ptr<const void>> kept;
  std::vector<std::unique_ptr<ExtraStack>> stacks;
  size_t stacks_in_use = 0;
};

struct Weighing;
constinit thread_local Weighing* current_walk = nullptr;

struct Weighing {
  Weighing(const std::type_info** its_unsized, uintptr_t position)
      : unsized(its_unsized), stack_floor(position - kWalkOnCallersStack) {
    outer = std::exchange(current_walk, this);
  }
  Weighing(const Weighing&) = delete;
  Weighing& operator=(const Weighing&) = delete;
  ~Weighing() { current_walk = outer; }

  bool looks_for_unsized() const { return unsized != nullptr && *unsized == nullptr; }

  WalkMemory& memory() { return made ? *made : made.emplace(); }

  Weighing* outer;
  const std::type_info** const unsized;
  uintptr_t stack_floor;
  std::optional<WalkMemory> made;
};

[[gnu::noinline]] size_t go_on_extra_stack(Weighing& walk, absl::FunctionRef<size_t()> weigh) {
  WalkMemory& memory = walk.memory();
  if (memory.stacks_in_use == kMaxExtraStacks) {
    throw std::length_error(
        "magazine: a value is too deep to weigh. Does its owned_bytes() follow a cycle of raw "
        "pointers or references?");
  }
  if (memory.stacks_in_use == memory.stacks.size()) {
    memory.stacks.push_back(std::make_unique<ExtraStack>());
  }
  const absl::Cleanup come_back = [&walk, &memory, floor = walk.stack_floor] {
    walk.stack_floor = floor;
    --memory.stacks_in_use;
  };
  size_t bytes = 0;
  memory.stacks[memory.stacks_in_use++]->run([&] {
    walk.stack_floor = stack_position() - kWalkOnExtraStack;
    bytes = weigh();
  });
  return bytes;
}

// The T of a std::type_identity<T>.
std::string name_within(const std::type_info& identity) {
  const std::string name = type_name(identity);
  const size_t start = name.find('<') + 1;
  return name.substr(start, name.find_last_not_of(' ', name.size() - 2) + 1 - start);
}

}  // namespace

// Not inlined, or each level of a recursion would have room for a Walk.
[[gnu::noinline]] size_t start_walk(absl::FunctionRef<size_t()> weigh,
                                    const std::type_info** unsized) {
  Weighing walk(unsized, stack_position());
  return weigh();
}

size_t join_walk(absl::FunctionRef<size_t()> weigh) {
  Weighing* const walk = current_walk;
  if (walk == nullptr) return start_walk(weigh, nullptr);
  return stack_position() > walk->stack_floor ? weigh() : go_on_extra_stack(*walk, weigh);
}

bool is_first_sight(const volatile void* object, size_t size,
                    std::weak_ptr<const volatile void> owner) {
  const Sightings::Place place(reinterpret_cast<uintptr_t>(object), size);
  return current_walk->memory().sightings.add(place, std::move(owner));
}

void keep_for_walk(std::shared_ptr<const void> object) {
  current_walk->memory().kept.push_back(std::move(object));
}

void note_unsized(const std::type_info& pointer) {
  if (current_walk->looks_for_unsized()) *current_walk->unsized = &pointer;
}

void note_if_derived(const std::type_info& pointer, const std::type_info* actual,
                     const std::type_info& identity, std::atomic<const std::type_info*>& known) {
  if (!current_walk->looks_for_unsized()) return;
  if (actual == nullptr) return note_unsized(pointer);
  if (actual == known.load()) return;
  if (type_name(*actual) != name_within(identity)) return note_unsized(pointer);
  known.store(actual);
}

}  // namespace magazine::internal
