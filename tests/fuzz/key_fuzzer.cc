// Reads each input both as JSON text and as a string of bytes, with nlohmann's parser as the judge.

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <nlohmann/json.hpp>
#include <string>
#include <string_view>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "magazine/key.h"

namespace {

using magazine::Key;
using nlohmann::json;

void require(bool holds, const char* promise) {
  if (holds) return;
  std::cerr << "broken promise: " << promise << '\n';
  std::abort();
}

void check_round_trips(const Key& key) {
  const std::string text = key.str();
  const absl::StatusOr<Key> parsed = Key::parse(text);
  require(parsed.ok() && *parsed == key, "parse(str()) is the key");
  require(Key(key.json()) == key, "Key(json()) is the key");
  require(json::parse(json(text).dump()) == text, "str() can go into a report");
}

void check_refusal(std::string_view text, const absl::Status& status) {
  const absl::string_view message = status.message();
  require(message.size() < 400 && std::ranges::all_of(message, absl::ascii_isprint),
          "errors are short and printable");
  if (!json::accept(text)) return;
  const auto causes = {"duplicate member", "64-bit range", "too deep", "too large", "NUL byte"};
  require(std::ranges::any_of(causes,
                              [&](const char* cause) { return absl::StrContains(message, cause); }),
          "JSON is refused only for a documented cause");
}

void check_acceptance(std::string_view text, const Key& key) {
  check_round_trips(key);
  const json value = json::parse(text, nullptr, /*allow_exceptions=*/false);
  if (value.is_discarded()) {
    require(absl::StrContains(key.str(), "\\udc"), "only stray bytes go beyond strict JSON");
    return;
  }
  require(Key(value) == key && Key(nlohmann::ordered_json::parse(text)) == key,
          "equal values give equal keys");
  require(key.json() == value, "a key keeps its value, so unequal values give unequal keys");
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chooses the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string text(data, data + size);
  if (const absl::StatusOr<Key> key = Key::parse(text); key.ok()) {
    check_acceptance(text, *key);
  } else {
    check_refusal(text, key.status());
  }
  if (size < magazine::internal::kMaxKeyBytes / 2) {
    check_round_trips(Key(text));
    check_round_trips(Key(json{{text.substr(0, size / 2), size}, {text.substr(size / 2), text}}));
  }
  return 0;
}
