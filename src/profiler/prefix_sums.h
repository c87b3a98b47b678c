#pragma once

#include <array>
#include <cstddef>
#include <vector>

namespace magazine::internal::profiler {

// Fenwick's tree, over rows of a few numbers.
template <size_t kColumns>
class PrefixSums {
 public:
  using Row = std::array<double, kColumns>;

  explicit PrefixSums(size_t rows) : tree_(rows + 1) {}

  void add(size_t row, const Row& values) {
    for (size_t at = row + 1; at < tree_.size(); at += at & -at) add_to(tree_[at], values, +1);
  }

  // The two walks stop where they meet, so rows far from the range add no rounding error.
  Row sum(size_t begin, size_t end) const {
    Row total{};
    for (; end > begin; end &= end - 1) add_to(total, tree_[end], +1);
    for (; begin > end; begin &= begin - 1) add_to(total, tree_[begin], -1);
    return total;
  }

 private:
  static void add_to(Row& total, const Row& values, double sign) {
    for (size_t column = 0; column < kColumns; ++column) total[column] += sign * values[column];
  }

  std::vector<Row> tree_;
};

}  // namespace magazine::internal::profiler
