#pragma once

#include <gmock/gmock.h>

#include <optional>
#include <sstream>
#include <string>

#include "replay/error.h"
#include "replay/reader/trace_reader.h"
#include "replay/replay_fixture.h"

namespace magazine::replay {

class TraceReading : public ReplayFixture {
 protected:
  // The requests as "key=heft|key|", or the error.
  std::string read(const std::string& bytes, const TraceFormat& format = {}) {
    return read_file(save(bytes), format);
  }

  std::string read_file(const std::string& path, const TraceFormat& format = {}) {
    notes_.str("");
    try {
      TraceReader reader(path, format, notes_);
      std::string requests;
      while (const std::optional<Request> request = reader.next()) {
        requests += request->key;
        if (request->heft) requests += '=' + std::to_string(*request->heft);
        requests += '|';
      }
      return requests;
    } catch (const FileError& error) {
      return error.what();
    }
  }

  std::string notes() const { return notes_.str(); }

 private:
  std::ostringstream notes_;
};

inline std::string repeated_text(const std::string& text, int times) {
  std::string all;
  while (times-- > 0) all += text;
  return all;
}

}  // namespace magazine::replay
