#include "support/seed.h"

#include <cstdlib>
#include <iostream>
#include <random>
#include <stdexcept>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace magazine::test {
namespace {

uint64_t number_from_environment(const char* name, uint64_t fallback) {
  const char* text = std::getenv(name);
  if (text == nullptr || *text == '\0') return fallback;
  uint64_t number = 0;
  if (absl::SimpleAtoi(text, &number)) return number;
  throw std::invalid_argument(absl::StrCat(name, " is not a whole number: ", text));
}

}  // namespace

uint64_t seed() {
  static const uint64_t chosen = [] {
    const uint64_t value = number_from_environment("MAGAZINE_SEED", std::random_device()());
    std::cerr << "To repeat this run: MAGAZINE_SEED=" << value << '\n';
    return value;
  }();
  return chosen;
}

int scaled(int quick) {
  return quick * static_cast<int>(number_from_environment("MAGAZINE_EFFORT", 1));
}

}  // namespace magazine::test
