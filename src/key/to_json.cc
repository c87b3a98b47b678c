#include <bit>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "key/reader.h"
#include "magazine/key.h"

namespace magazine {
namespace internal {
namespace {

using nlohmann::json;

// The value that `token` is, or the empty container that it opens.
json json_of(const KeyToken& token) {
  switch (token.tag) {
    case kTagFalse:
      return false;
    case kTagTrue:
      return true;
    case kTagUnsigned:
      return token.bits;
    case kTagNegative:
      return std::bit_cast<int64_t>(token.bits);
    case kTagDouble:
      return std::bit_cast<double>(token.bits);
    case kTagShortString:
      return std::string(token.string);
    case kTagArray:
      return json::array();
    case kTagObject:
      return json::object();
    default:
      return nullptr;
  }
}

json decode(std::string_view encoded) {
  json root;
  std::vector<json*> open;  // Only the innermost grows, so the others stay in place.
  for (KeyReader reader(encoded); !reader.done();) {
    KeyToken token = reader.next();
    if (token.tag == kTagEnd) {
      open.pop_back();
      continue;
    }
    json* slot = &root;
    if (!open.empty() && open.back()->is_array()) {
      slot = &open.back()->emplace_back();
    } else if (!open.empty()) {
      slot = &(*open.back())[std::string(token.string)];
      token = reader.next();
    }
    *slot = json_of(token);
    if (slot->is_structured()) open.push_back(slot);
  }
  return root;
}

}  // namespace
}  // namespace internal

nlohmann::json Key::json() const {
  if (form_ == internal::KeyForm::kString) return std::string(view().bytes);
  return internal::decode(view().bytes);
}

}  // namespace magazine
