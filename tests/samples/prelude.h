// What the code samples in README.md and docs/ may take for granted. They are compiled but never
// linked, so the stand-ins need no definitions. See scripts/check-samples.sh.

#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <chrono>
#include <cstdint>
#include <fstream>
#include <iostream>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "nlohmann/json.hpp"

using namespace std::chrono_literals;

struct User {
  std::string name;
  int64_t id = 0;
};

struct Image {
  std::vector<uint8_t> bytes;
};

template <class... Values>
void send(const Values&... values);

template <class... Values>
std::string render(const Values&... values);

absl::StatusOr<User> fetch_user(int64_t id);
