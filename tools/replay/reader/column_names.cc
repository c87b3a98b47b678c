#include "replay/reader/column_names.h"

#include <algorithm>
#include <span>
#include <string_view>
#include <vector>

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_split.h>

namespace magazine::replay {
namespace {

using Vocabulary = std::span<const std::string_view>;
using Words = std::vector<std::string>;

constexpr std::string_view kKeyWords[] = {"key",  "keys",   "id",    "url",     "uri",
                                          "path", "object", "block", "request", "item"};
constexpr std::string_view kLooseKeyWords[] = {"file", "filename", "page", "resource", "obj"};
constexpr std::string_view kHeftWords[] = {"heft", "size", "bytes", "weight", "cost", "length"};
constexpr std::string_view kCircumstanceWords[] = {
    "time",    "timestamp", "ts",      "date",   "datetime", "epoch", "seq",       "ttl",
    "expires", "age",       "latency", "ms",     "duration", "port",  "status",    "statuscode",
    "code",    "result",    "hit",     "method", "verb",     "op",    "operation", "elapsed"};
constexpr std::string_view kRequesterWords[] = {"client", "user",   "session", "request", "req",
                                                "trace",  "thread", "tenant",  "host",    "event"};
constexpr std::string_view kRepeatWords[] = {"count",       "cnt",  "repeat",    "repeats",
                                             "repetitions", "freq", "frequency", "times"};
constexpr std::string_view kVerbWords[] = {"op", "operation", "verb", "method", "cmd", "command"};

Words words_of(const std::string& name) {
  return absl::StrSplit(absl::AsciiStrToLower(name), absl::ByAnyChar(" _-()"), absl::SkipEmpty());
}

// Also parts "objectName" and "http.url".
Words fine_words_of(const std::string& name) {
  std::string spaced;
  for (const char c : name) {
    if (absl::ascii_isupper(static_cast<unsigned char>(c)) && !spaced.empty() &&
        absl::ascii_islower(static_cast<unsigned char>(spaced.back()))) {
      spaced += ' ';
    }
    spaced += c == '.' || c == '@' ? ' ' : c;
  }
  return words_of(spaced);
}

bool ends_in(const Words& words, Vocabulary vocabulary) {
  return !words.empty() && std::ranges::find(vocabulary, words.back()) != vocabulary.end();
}

bool mentions(std::span<const std::string> words, Vocabulary vocabulary) {
  return std::ranges::find_first_of(words, vocabulary) != words.end();
}

}  // namespace

Hint key_hint(const std::string& name) {
  Words words = words_of(name);
  if (ends_in(words, kKeyWords)) return words.back() == "key" ? Hint::kPlain : Hint::kUsual;
  words = fine_words_of(name);
  if (!words.empty() && words.back() == "name") words.pop_back();
  return ends_in(words, kKeyWords) || ends_in(words, kLooseKeyWords) ? Hint::kLoose : Hint::kAbsent;
}

Hint heft_hint(const std::string& name) {
  if (ends_in(words_of(name), kHeftWords)) return Hint::kUsual;
  return mentions(fine_words_of(name), kHeftWords) ? Hint::kLoose : Hint::kAbsent;
}

bool names_circumstance(const std::string& name) {
  return ends_in(fine_words_of(name), kCircumstanceWords);
}

bool names_requester(const std::string& name) {
  const Words words = fine_words_of(name);
  return words.size() > 1 && (words.back() == "id" || words.back() == "name") &&
         mentions(words, kRequesterWords);
}

bool names_repeats(const std::string& name) {
  return ends_in(fine_words_of(name), kRepeatWords) && heft_hint(name) == Hint::kAbsent &&
         !absl::StartsWithIgnoreCase(name, "byte");
}

bool names_verb(const std::string& name) { return ends_in(fine_words_of(name), kVerbWords); }

bool is_known_name(const std::string& name) {
  return key_hint(name) != Hint::kAbsent || heft_hint(name) != Hint::kAbsent ||
         names_circumstance(name);
}

}  // namespace magazine::replay
