// Who holds what.
//
//   magazine::Audit audit = cache.close();
//   if (!audit.clean()) std::cerr << audit.to_string();

#pragma once

#include "magazine/internal/abi.h"

#include <chrono>
#include <cstdint>
#include <iosfwd>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <vector>

namespace magazine {

// One outstanding reference, and the call that took it. In the audit of close(), `file` is
// "(magazine)" for a value that the library is still working on, and `function` says how. It is
// "(engine)" for a storage engine's reference, whose caller only `stack` can tell.
struct Holder {
  std::string file;
  uint32_t line = 0;
  std::string function;
  uint64_t thread = 0;  // The system's id of the thread that made the call, as in gdb and top.

  // Only with PoolOptions::capture_stacks.
  std::vector<std::string> stack = {};  // Innermost frame first.
  std::optional<std::chrono::nanoseconds> age = std::nullopt;
};

// A held entry, whether it is still cached or not, or a charge. A call of wait_for_charge() that is
// still waiting has the key `(waiting charge)`, with no quotes, and the heft that it asks for.
struct Leak {
  std::string cache;  // Its path, such as "pages/thumbs".
  std::string key;    // Canonical text, or hex such as 0x00ff for a storage engine's binary key.
  uint64_t heft = 0;
  std::vector<Holder> holders;
};

// The entries of one cache that a storage engine means to keep, such as the pages of a database in
// memory. They are no leak.
struct Pins {
  std::string cache;
  uint64_t count = 0;
  uint64_t heft = 0;
};

struct Audit {
  std::vector<Leak> leaks;  // Most heft first.
  std::vector<Pins> pins = {};

  bool clean() const { return leaks.empty(); }

  // A summary of bounded length: the call sites that hold the most heft, with examples.
  std::string to_string() const;

  // Every leak and holder.
  nlohmann::json to_json() const;
};

std::ostream& operator<<(std::ostream& out, const Audit& audit);

}  // namespace magazine
