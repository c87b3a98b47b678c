#pragma once

#include <ostream>
#include <span>
#include <string>

namespace magazine::replay {

struct Streams {
  std::ostream* results;
  std::ostream* messages;
  std::ostream* progress;  // null unless someone is watching
};

// The whole command. Returns its exit status: 1 for a bad file, 2 for a bad command line.
int run_command(std::span<const std::string> arguments, const Streams& streams);

}  // namespace magazine::replay
