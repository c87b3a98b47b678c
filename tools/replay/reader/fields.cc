#include "replay/reader/fields.h"

#include <algorithm>
#include <charconv>
#include <utility>

#include "replay/text.h"

namespace magazine::replay {
namespace {

// The last is the no-break space, which comes along with text copied from a web page.
constexpr std::string_view kPadding[] = {" ", "\t", "\xC2\xA0"};

void skip_padding(std::string_view& text, std::string_view except = "") {
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view padding : kPadding) {
      if (padding != except && text.starts_with(padding)) text.remove_prefix(padding.size());
    }
  }
}

std::string_view without_trailing_padding(std::string_view text) {
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view padding : kPadding) {
      if (text.ends_with(padding)) text.remove_suffix(padding.size());
    }
  }
  return text;
}

// Moves a quoted field from the front of `rest` to `field`. Two quotes inside it stand for one.
bool take_quoted(std::string_view& rest, std::string& field) {
  while (true) {
    const size_t close = rest.find('"', 1);
    if (close == std::string_view::npos) return false;
    field += rest.substr(1, close - 1);
    rest.remove_prefix(close + 1);
    if (!rest.starts_with('"')) return true;
    field += '"';
  }
}

ptrdiff_t lines_using(Separator separator, std::span<const Line> lines) {
  Fields fields;
  return std::ranges::count_if(lines, [&](const Line& line) {
    return line.text.find_first_of(separator.characters) != std::string::npos &&
           split(line.text, separator, fields);
  });
}

ptrdiff_t lines_ending_in_heft(Separator separator, std::span<const Line> lines) {
  return std::ranges::count_if(
      lines, [&](const Line& line) { return reads_as_key_and_heft(line.text, separator); });
}

}  // namespace

bool split(std::string_view line, Separator separator, Fields& fields) {
  fields.clear();
  while (!line.empty()) {
    skip_padding(line, separator.characters);
    std::string& field = fields.emplace_back();
    const bool is_quoted = separator != kNone && line.starts_with('"');
    if (is_quoted && !take_quoted(line, field)) return false;

    const size_t end = std::min(line.find_first_of(separator.characters), line.size());
    const std::string_view bare = without_trailing_padding(line.substr(0, end));
    if (is_quoted && !bare.empty()) return false;
    field += bare;
    line.remove_prefix(std::min(end + 1, line.size()));
  }
  while (!fields.empty() && fields.back().empty()) fields.pop_back();
  return true;
}

Separator guess_separator(std::span<const Line> lines) {
  Separator best = kSpace;
  ptrdiff_t best_score = -1;
  for (const Separator separator : {kTab, kSemicolon, kComma, kSpace}) {
    // A comma here and there is part of a key.
    if (2 * lines_using(separator, lines) < std::ssize(lines)) continue;
    const ptrdiff_t score = lines_ending_in_heft(separator, lines);
    if (separator == kTab && score > 0) return kTab;  // never part of a key or a number
    if (score > best_score) {
      best = separator;
      best_score = score;
    }
  }
  return best;
}

bool pipes_fit_better(std::span<const Line> lines, Separator guess) {
  if (lines.empty() || 2 * lines_using(kPipe, lines) < std::ssize(lines)) return false;
  const auto fit = [&](Separator separator) {
    return std::pair(lines_using(separator, lines), lines_ending_in_heft(separator, lines));
  };
  // Spaces are common around pipes, and within times and titles.
  if (guess == kSpace && fit(kPipe).second > fit(kSpace).second) return true;
  return guess == kSpace ? fit(kPipe) >= fit(kSpace) : fit(kPipe) > fit(guess);
}

bool reads_as_key_and_heft(std::string_view line, Separator separator) {
  if (line.find_first_of(separator.characters) == std::string_view::npos) return false;
  Fields fields;
  return split(line, separator, fields) && fields.size() >= 2 && parse_heft(fields.back()).ok();
}

absl::StatusOr<uint64_t> parse_heft(std::string_view field) {
  const auto refuse = [&](const char* reason) {
    return absl::InvalidArgumentError("the heft " + excerpt(field) + reason);
  };
  // Spreadsheets write 68 as 68.0 or 68.00. But 68.000 is sixty-eight thousand in much of Europe.
  std::string_view digits = field;
  if (digits.ends_with(".0") || digits.ends_with(".00")) {
    digits = digits.substr(0, digits.rfind('.'));
  }
  if (digits.starts_with('-') && is_digits(digits.substr(1))) return refuse(" is negative");
  if (!is_digits(digits)) return refuse(" is not a whole number in plain digits");
  uint64_t heft = 0;
  if (std::from_chars(digits.data(), digits.data() + digits.size(), heft).ec != std::errc()) {
    return refuse(" does not fit in 64 bits");
  }
  return heft;
}

}  // namespace magazine::replay
