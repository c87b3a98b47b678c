// Encodes a json or ordered_json. This is on the path of a hit, so a small one allocates nothing.

#include <algorithm>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>

#include "absl/container/inlined_vector.h"
#include "key/error_text.h"
#include "magazine/internal/key_source.h"

namespace magazine::internal {
namespace {

using nlohmann::json;
using nlohmann::ordered_json;

[[noreturn]] void throw_not_json(const char* type_name) {
  throw std::invalid_argument(std::string("invalid key: a ") + type_name + " value is not JSON");
}

[[noreturn]] void throw_duplicate(std::string_view name) {
  throw std::invalid_argument(duplicate_member_message(name));
}

// Recurses once for each level of nesting, which KeyWriter::open() bounds, with small frames.
template <typename Json>
class JsonEncoder {
 public:
  explicit JsonEncoder(KeyWriter& writer) : writer_(writer) {}

  // NOLINTBEGIN(misc-no-recursion)

  // Inlined into the loops below, so that strings and integers cost no call.
  [[gnu::always_inline]] void add(const Json& value) {
    if (value.is_string()) {
      writer_.add_string(as<std::string>(value));
    } else if (value.is_number_unsigned()) {
      writer_.add_integer(as<uint64_t>(value));
    } else if (value.is_number_integer()) {
      writer_.add_integer(as<int64_t>(value));
    } else if (value.is_object()) {
      add_object(as<typename Json::object_t>(value));
    } else if (value.is_array()) {
      add_array(as<typename Json::array_t>(value));
    } else {
      add_other(value);
    }
  }

 private:
  using Member = ordered_json::object_t::value_type;

  template <typename T>
  static const T& as(const Json& value) {
    return *value.template get_ptr<const T*>();
  }

  void add_other(const Json& value) {
    if (value.is_number_float()) {
      writer_.add_double(as<double>(value));
    } else if (value.is_boolean()) {
      writer_.add_bool(as<bool>(value));
    } else if (value.is_null()) {
      writer_.add_null();
    } else {
      throw_not_json(value.type_name());
    }
  }

  void add_array(const typename Json::array_t& elements) {
    writer_.open(kTagArray);
    for (const Json& element : elements) add(element);
    writer_.close();
  }

  // A std::map is already in byte order, and has no duplicates.
  void add_object(const json::object_t& members) {
    writer_.open(kTagObject);
    for (const auto& [name, value] : members) {
      writer_.add_string(name);
      add(value);
    }
    writer_.close();
  }

  void add_object(const ordered_json::object_t& members) {
    writer_.open(kTagObject);
    const size_t first = sorted_.size();
    push_sorted(members);
    for (size_t i = first; i < sorted_.size(); ++i) {
      writer_.add_string(sorted_[i]->first);
      add(sorted_[i]->second);
    }
    sorted_.resize(first);
    writer_.close();
  }

  // NOLINTEND(misc-no-recursion)

  // Not inlined, to keep the sort's locals out of the recursion.
  [[gnu::noinline]] void push_sorted(const ordered_json::object_t& members) {
    // A member takes at least two bytes: refuse a huge object before sorting it.
    if (sorted_.size() + members.size() > kMaxKeyBytes / 2) throw_key_too_large();
    for (const Member& member : members) sorted_.push_back(&member);
    const auto first = sorted_.end() - members.size();
    std::sort(first, sorted_.end(),
              [](const Member* a, const Member* b) { return a->first < b->first; });
    const auto twin =
        std::adjacent_find(first, sorted_.end(),
                           [](const Member* a, const Member* b) { return a->first == b->first; });
    if (twin != sorted_.end()) throw_duplicate((*twin)->first);
  }

  KeyWriter& writer_;
  // The members of every open ordered_json object, outermost first.
  absl::InlinedVector<const Member*, 64> sorted_;
};

template <typename Json>
KeyView encode(const Json& value, KeyBuffer& buffer) {
  if (value.is_string()) return encode_key(value.template get_ref<const std::string&>(), buffer);
  KeyWriter writer(buffer);
  JsonEncoder<Json>(writer).add(value);
  return writer.finish();
}

}  // namespace

void add_json(const json& value, KeyWriter& writer) { JsonEncoder<json>(writer).add(value); }

void add_json(const ordered_json& value, KeyWriter& writer) {
  JsonEncoder<ordered_json>(writer).add(value);
}

KeyView encode_json(const json& value, KeyBuffer& buffer) { return encode(value, buffer); }

KeyView encode_json(const ordered_json& value, KeyBuffer& buffer) { return encode(value, buffer); }

}  // namespace magazine::internal
