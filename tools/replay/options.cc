#include "replay/options.h"

#include <algorithm>
#include <charconv>
#include <limits>
#include <optional>

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_cat.h>
#include <absl/strings/str_split.h>

#include "replay/error.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

constexpr std::string_view kUsage =
    R"(Usage: ./run replay (--count N | --heft N) [OPTION...] FILE...

Replays request traces through a pool and prints the hit ratio. A trace is lines of "key" or
"key heft", a table such as CSV, JSON Lines or an access log, and may be compressed with gzip, xz
or zstd. Each FILE is a sub-cache of the one pool; "-" is standard input.

  --count N[,N...]    Limit the pool to N entries. Several limits are compared in one pass.
  --heft N[,N...]     Limit the pool's heft. N may end in k, M, G, T or KiB, MiB, GiB, TiB.
  --policy NAME       lru (the default), adaptive or both.
  --cost C[,C...]     The cost of a miss in each FILE, in order. Prints the total cost too.
  --json              Print JSON instead of a table.
  --svg FILE.svg      Also draw hit ratio against limit.
  --key-column C      The column of the keys: a name, or a number from 1.
  --heft-column C     The column of the hefts: a name, a number from 1, or none.
  --repeat-column C   The column that says how many times in a row each line happened.
  --verb-column C     The column of verbs: GET reads, SET stores, DELETE erases, and so on.
                      Only reads count as requests.
  --separator NAME    comma, semicolon, tab, pipe, space, or none if the whole line is the key.
  --header yes|no     Whether the first line names the columns.
  --help              Print this.

Format, separator, header and columns are worked out for each file unless given. Repeats and
verbs are applied only when their columns are given.

  ./run replay --count 250,1000,4000 --policy both requests.txt
  ./run replay --heft 64MiB,1GiB --key-column url --json requests.csv.xz
  ./run replay --count 4000 --cost 20,1 queries.txt pages.txt
)";

std::optional<uint64_t> multiplier_of(std::string_view suffix) {
  if (suffix.ends_with('b')) suffix.remove_suffix(1);
  if (suffix.empty()) return 1;
  const size_t power = std::string_view("kmgt").find(suffix[0]);
  const bool is_binary = suffix.substr(1) == "i";
  if (power == std::string_view::npos || (suffix.size() > 1 && !is_binary)) return std::nullopt;
  uint64_t multiplier = 1;
  for (size_t i = 0; i <= power; ++i) multiplier *= is_binary ? 1024 : 1000;
  return multiplier;
}

uint64_t parse_limit(const std::string& text) {
  uint64_t number = 0;
  const auto [suffix, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  const std::optional<uint64_t> multiplier = multiplier_of(absl::AsciiStrToLower(suffix));
  if (error == std::errc::invalid_argument || !multiplier) {
    throw UsageError("the limit " + excerpt(text) + " is not a whole number like 5000 or 64MiB");
  }
  if (error != std::errc() || number > std::numeric_limits<uint64_t>::max() / *multiplier) {
    throw UsageError("the limit " + excerpt(text) + " does not fit in 64 bits");
  }
  if (text[0] == '0' && suffix - text.data() > 1) {
    throw UsageError("the limit " + excerpt(text) +
                     " starts with a zero; commas separate limits, so write 1000, not 1,000");
  }
  return number * *multiplier;
}

void add_limits(Options& options, LimitKind kind, const std::string& list) {
  if (!options.limits.empty() && options.limit_kind != kind) {
    throw UsageError("give --count or --heft, not both");
  }
  options.limit_kind = kind;
  for (const absl::string_view item : absl::StrSplit(list, ',')) {
    options.limits.push_back(parse_limit(std::string(absl::StripAsciiWhitespace(item))));
  }
  std::ranges::sort(options.limits);
  options.limits.erase(std::unique(options.limits.begin(), options.limits.end()),
                       options.limits.end());
}

void add_costs(Options& options, const std::string& list) {
  constexpr double kMostCost = 1e30;  // So that every total is finite.
  for (const absl::string_view item : absl::StrSplit(list, ',')) {
    double cost = 0;
    if (!absl::SimpleAtod(item, &cost) || !(cost > 0 && cost <= kMostCost)) {
      throw UsageError("the cost " + excerpt(std::string(item)) +
                       " is not a positive number like 20 or 0.5, up to 1e30");
    }
    options.costs.push_back(cost);
  }
}

std::vector<Policy> parse_policies(const std::string& name) {
  if (name == "both") return {Policy::kLru, Policy::kAdaptive};
  for (const Policy policy : {Policy::kLru, Policy::kAdaptive}) {
    if (name == name_of(policy)) return {policy};
  }
  throw UsageError("--policy is lru, adaptive or both, not " + excerpt(name));
}

Separator parse_separator(const std::string& name) {
  for (const Separator separator : kSeparators) {
    if (name == separator.name) return separator;
  }
  throw UsageError("--separator is comma, semicolon, tab, pipe, space or none, not " +
                   excerpt(name));
}

bool parse_header(const std::string& answer) {
  if (answer == "yes" || answer == "no") return answer == "yes";
  throw UsageError("--header is yes or no, not " + excerpt(answer));
}

ColumnChoice parse_column(const std::string& option, const std::string& text) {
  if (!text.empty() && !is_digits(text.substr(text.starts_with('-') ? 1 : 0)))
    return {.name = text};
  size_t number = 0;
  if (!absl::SimpleAtoi(text, &number) || number == 0) {
    throw UsageError(option + " is a name or a number from 1, not " + excerpt(text));
  }
  return {.index = number - 1};
}

// A forgotten file name would otherwise make the chart overwrite the trace that follows.
std::string parse_svg_path(const std::string& path) {
  if (absl::AsciiStrToLower(path).ends_with(".svg")) return path;
  throw UsageError("--svg takes a file name that ends in .svg, not " + excerpt(path));
}

void check_complete(const Options& options) {
  if (options.limits.empty()) throw UsageError("give a limit: --count N or --heft N");
  if (options.files.empty()) throw UsageError("give a trace file, or - for standard input");
  if (!options.costs.empty() && options.costs.size() != options.files.size()) {
    throw UsageError(absl::StrCat("--cost needs as many costs as there are files, ",
                                  options.files.size(), ", but has ", options.costs.size()));
  }
  if (std::ranges::count(options.files, "-") > 1) {
    throw UsageError("standard input can be read only once");
  }
  if (options.format.needs_hefts && options.format.ignores_hefts) {
    throw UsageError("--heft needs hefts, which --heft-column none leaves out");
  }
  if (!options.svg_path.empty() && options.limits.front() == 0) {
    throw UsageError("--svg draws limits on a logarithmic axis, which has no place for 0");
  }
}

}  // namespace

Options parse_options(std::span<const std::string> arguments) {
  Options options;
  for (auto next = arguments.begin(); next != arguments.end();) {
    const std::string& argument = *next++;
    const std::string name = argument.substr(0, argument.find('='));
    const auto value = [&]() -> std::string {
      if (name != argument) return argument.substr(name.size() + 1);
      if (next == arguments.end()) throw UsageError(name + " needs a value");
      return *next++;
    };

    if (argument == "--") {
      options.files.insert(options.files.end(), next, arguments.end());
      break;
    }
    if (argument == "-" || !argument.starts_with('-')) {
      options.files.push_back(argument);
    } else if (argument == "--help" || argument == "-h") {
      options.help = true;
      return options;
    } else if (argument == "--json") {
      options.json = true;
    } else if (name == "--count") {
      add_limits(options, LimitKind::kCount, value());
    } else if (name == "--heft") {
      add_limits(options, LimitKind::kHeft, value());
    } else if (name == "--cost") {
      add_costs(options, value());
    } else if (name == "--policy") {
      options.policies = parse_policies(value());
    } else if (name == "--svg") {
      options.svg_path = parse_svg_path(value());
    } else if (name == "--key-column") {
      options.format.key_column = parse_column(name, value());
    } else if (name == "--heft-column") {
      const std::string column = value();
      options.format.ignores_hefts = column == "none";
      options.format.heft_column = column == "none" ? ColumnChoice{} : parse_column(name, column);
    } else if (name == "--repeat-column") {
      options.format.repeat_column = parse_column(name, value());
    } else if (name == "--verb-column") {
      options.format.verb_column = parse_column(name, value());
    } else if (name == "--separator") {
      options.format.separator = parse_separator(value());
    } else if (name == "--header") {
      options.format.has_header = parse_header(value());
    } else {
      throw UsageError("unknown option " + excerpt(argument));
    }
  }
  options.format.needs_hefts = options.limit_kind == LimitKind::kHeft;
  check_complete(options);
  return options;
}

std::string_view usage() { return kUsage; }

const char* name_of(LimitKind kind) { return kind == LimitKind::kCount ? "count" : "heft"; }

const char* name_of(Policy policy) { return policy == Policy::kLru ? "lru" : "adaptive"; }

}  // namespace magazine::replay
