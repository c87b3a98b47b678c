#include <unistd.h>

#include <iostream>
#include <string>
#include <vector>

#include "replay/command.h"

int main(int argc, char** argv) {
  const std::vector<std::string> arguments(argv + 1, argv + argc);
  std::ostream* terminal = isatty(STDERR_FILENO) != 0 ? &std::cerr : nullptr;
  return magazine::replay::run_command(
      arguments, {.results = &std::cout, .messages = &std::cerr, .progress = terminal});
}
