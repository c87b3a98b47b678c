#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace magazine::replay {

enum class Verb : uint8_t { kRead, kStore, kErase, kOther };

struct Request {
  std::string_view key;  // valid until the next request is read
  std::optional<uint64_t> heft;
  Verb verb = Verb::kRead;
  uint64_t repeats = 1;  // how many times in a row
};

// Makes requests of the lines of one format. Throws FileError.
class RequestParser {
 public:
  virtual ~RequestParser() = default;

  // Empty at the end of the file.
  virtual std::optional<Request> next() = 0;

  // Whether nothing but their order says that the columns are a key and a heft.
  virtual bool assumes_key_then_heft() const { return false; }
};

}  // namespace magazine::replay
