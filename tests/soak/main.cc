// Checks what the library does to a process's memory over time.

#include <chrono>
#include <cstdio>
#include <string_view>

#include "absl/strings/numbers.h"
#include "soak/checks.h"

int main(int argc, char** argv) {
  int seconds = 600;
  if (argc != 1 && (argc != 3 || std::string_view(argv[1]) != "--seconds" ||
                    !absl::SimpleAtoi(argv[2], &seconds) || seconds < 1)) {
    std::fputs("Usage: magazine_soak [--seconds N], where N is at least 1 (default: 600)\n",
               stderr);
    return 2;
  }
  const bool flat = magazine::soak::check_churn(std::chrono::seconds(seconds));
  const bool returned = magazine::soak::check_shrink();
  return flat && returned ? 0 : 1;
}
