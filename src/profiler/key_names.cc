#include "profiler/key_names.h"

#include <algorithm>
#include <mutex>
#include <span>
#include <string_view>

#include "base/test_hooks.h"
#include "key/canonical_text.h"
#include "key/reader.h"

namespace magazine::internal::profiler {
namespace {

// An encoding cannot just be cut. This writes one that can be read: an array of the numbers and
// strings that the key starts with.
size_t write_outline(std::string_view encoded, std::span<char> out) {
  constexpr size_t kLongestNumber = 9;
  size_t size = 0;
  const auto put = [&](uint64_t byte) { out[size++] = static_cast<char>(byte); };
  put(kTagArray);
  KeyReader reader(encoded);
  for (size_t tokens = 0; tokens < out.size() && !reader.done(); ++tokens) {
    if (size + kLongestNumber + 1 > out.size()) break;
    const KeyToken token = reader.next();
    if (token.tag == kTagShortString) {
      const std::string_view start =
          token.string.substr(0, std::min(kMaxShortString, out.size() - size - 2));
      put(kTagShortString + start.size());
      size += start.copy(&out[size], start.size());
      if (start.size() < token.string.size()) break;
    } else if (token.tag == kTagUnsigned || token.tag == kTagNegative || token.tag == kTagDouble) {
      put(token.tag == kTagDouble ? uint64_t{kTagDouble} : token.tag + sizeof token.bits);
      const uint64_t bits = token.tag == kTagNegative ? ~token.bits : token.bits;
      for (int shift = 0; shift < 64; shift += 8) put(bits >> shift);
    }
  }
  put(kTagEnd);
  return size;
}

}  // namespace

void KeyNames::Name::assign(KeyView view) {
  form = view.form;
  is_cut = view.bytes.size() > bytes.size();
  size = static_cast<uint8_t>(is_cut && form == KeyForm::kEncoded
                                  ? write_outline(view.bytes, bytes)
                                  : view.bytes.copy(bytes.data(), bytes.size()));
}

void KeyNames::note(uint32_t key, const Touch& touch) {
  Set& set = set_of(key);
  const std::unique_lock lock(set.lock, std::try_to_lock);
  if (!lock) return;
  yield_point("names.locked");
  const auto cache = static_cast<CacheId>(touch.serial());
  for (Name& name : set.names) {
    if (!name.is_used || name.key != key || name.cache != cache) continue;
    if (name.count < UINT8_MAX) ++name.count;
    return;
  }
  Name& least = *std::ranges::min_element(set.names, {}, &Name::count);
  if (least.count != 0) {
    for (Name& name : set.names) --name.count;
    return;
  }
  least.key = key;
  least.cache = cache;
  least.count = 1;
  least.is_used = true;
  least.is_block = touch.is_of_block();
  least.assign(touch.key);
}

std::optional<std::string> KeyNames::text_of(uint32_t key, CacheId cache) {
  Set& set = set_of(key);
  std::unique_lock lock(set.lock);
  const std::array<Name, 4> names = set.names;
  lock.unlock();
  for (const Name& name : names) {
    if (!name.is_used || name.key != key || name.cache != cache) continue;
    const KeyView view{{name.bytes.data(), name.size}, name.form};
    std::string text = name.is_block ? block_key_text(view) : canonical_text(view);
    if (name.is_cut) text += "...";
    return text;
  }
  return std::nullopt;
}

}  // namespace magazine::internal::profiler
