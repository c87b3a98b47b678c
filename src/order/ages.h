// How long one cache's nodes may live. A hit that puts a deadline off only writes the node's Annex.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/rank.h"
#include "magazine/options.h"
#include "store/node.h"

namespace magazine::internal {

inline LongAnnex& as_long(Annex& annex) { return static_cast<LongAnnex&>(annex); }

// It saturates at kNever.
inline Rank later_by(Rank time, int64_t age) {
  Rank sum = 0;
  return age == kNever || __builtin_add_overflow(time, age, &sum) ? kNever : sum;
}

class Ages {
 public:
  // Throws std::invalid_argument for a jitter that is out of range.
  explicit Ages(const CacheOptions& options);

  // These need no lock.

  int64_t max_age() const { return max_age_; }
  int64_t max_idle() const { return max_idle_; }
  int64_t refresh_after() const { return refresh_after_; }
  uint32_t jitter() const { return jitter_; }
  // Whether entries that were born in one order may expire in another, with no ages of their own.
  bool is_uneven() const { return is_uneven_; }
  bool has_long_annexes() const { return has_long_annexes_; }

  // The size of the annex that a new node needs for its age, or zero.
  size_t annex_bytes() const { return annex_bytes_; }

  static bool has_age(const Node& node) {
    const Annex* annex = node.annex();
    return annex != nullptr && annex->round != 0;
  }
  static bool has_own_age(const Annex& annex) { return annex.max_age >= 0; }
  int64_t max_age_of(const Annex& annex) const;
  Rank deadline_of(const Annex& annex) const;

  // Once this has said yes, nothing revives the node: not a hit that read the clock before and was
  // descheduled, nor a longer max_age.
  [[gnu::cold]] bool confirm_expired(Annex& annex, int64_t now) const;

  // These return false if it is too late for that. The second is for a LongAnnex.
  static bool restart_age(Annex& annex, int64_t now) { return advance(annex.born, now); }
  bool note_hit(Annex& annex, int64_t now) const;

  // For a node that has none. Throws std::bad_alloc.
  Annex& give_age(Node& node, int64_t now) const;

  // For a draft that has just been given its age.
  static void set_refresh_after(LongAnnex& annex, int64_t refresh_after);

  // A new max_age takes these three steps, each under all stripes. If there was none, every node is
  // given an age after the first, or has it restarted if it is_provisional().
  void begin_change();
  void set_max_age(int64_t max_age);
  void end_change();

  // Ages given while there is no max_age belong to the round that has yet to end. If the call that
  // began it fails, the next one starts them again.
  void note_round(Annex& annex) const {
    if (max_age() == kNever) annex.round = rounds_ended_ + 1;
  }
  bool is_provisional(const Annex& annex) const {
    return annex.round > rounds_ended_ && !has_own_age(annex);
  }

 private:
  static bool advance(std::atomic<int64_t>& since, int64_t now);
  bool has_max_idle() const { return max_idle_ != kNever; }
  int64_t max_idle_of(const Annex& annex) const;
  void start_times(Node& node, LongAnnex& annex, int64_t now) const;
  void choose_annex();

  std::atomic<int64_t> max_age_;
  const int64_t max_idle_;
  const int64_t refresh_after_;
  const uint32_t jitter_;  // In 32 binary places.
  const bool is_uneven_;
  const bool has_long_annexes_;
  std::atomic<uint8_t> annex_bytes_{0};
  uint32_t rounds_ended_ = 1;
  uint32_t changes_ = 0;
};

}  // namespace magazine::internal
