#include "key/well_formed.h"

#include <bit>
#include <cmath>
#include <cstdint>
#include <optional>
#include <string_view>

#include "magazine/internal/key_writer.h"

namespace magazine::internal {
namespace {

class ShapeChecker {
 public:
  explicit ShapeChecker(std::string_view encoded) : rest_(encoded) {}

  // A lone string has the other form.
  bool check() { return !is_at_string() && value(0) && rest_.empty(); }

 private:
  bool is_at_string() const {
    if (rest_.empty()) return false;
    const auto tag = static_cast<uint8_t>(rest_.front());
    return tag >= kTagShortString || tag == kTagLongString;
  }

  bool skip(uint64_t size) {
    if (size > rest_.size()) return false;
    rest_.remove_prefix(size);
    return true;
  }

  std::optional<uint64_t> number(size_t size) {
    if (size > 8 || size > rest_.size()) return std::nullopt;
    uint64_t bits = 0;
    for (size_t i = 0; i < size; ++i) bits |= uint64_t{static_cast<uint8_t>(rest_[i])} << (8 * i);
    rest_.remove_prefix(size);
    return bits;
  }

  bool members(size_t depth, bool have_names) {
    if (depth > kMaxKeyDepth) return false;
    while (!rest_.starts_with(static_cast<char>(kTagEnd))) {
      if (have_names && !(is_at_string() && value(depth))) return false;
      if (!value(depth)) return false;
    }
    return skip(1);
  }

  bool value(size_t depth) {
    const std::optional<uint64_t> tag = number(1);
    if (!tag) return false;
    if (*tag >= kTagShortString) return skip(*tag - kTagShortString);
    if (*tag >= kTagNegative) return number(*tag - kTagNegative).value_or(UINT64_MAX) <= INT64_MAX;
    if (*tag >= kTagUnsigned) return number(*tag - kTagUnsigned).has_value();
    if (*tag == kTagLongString) return skip(number(4).value_or(UINT64_MAX));
    if (*tag == kTagArray || *tag == kTagObject) return members(depth + 1, *tag == kTagObject);
    if (*tag != kTagDouble) return *tag <= kTagTrue;
    const std::optional<uint64_t> bits = number(8);
    return bits && std::isfinite(std::bit_cast<double>(*bits));
  }

  std::string_view rest_;
};

}  // namespace

bool is_well_formed(KeyView key) noexcept {
  return key.bytes.size() <= kMaxKeyBytes &&
         (key.form == KeyForm::kString || ShapeChecker(key.bytes).check());
}

}  // namespace magazine::internal
