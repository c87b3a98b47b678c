// Notes that are read from a store when opened and written back when closed.

#pragma once

#include <gtest/gtest.h>

#include <exception>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/match.h"
#include "magazine/pool.h"
#include "magazine/resource_cache.h"
#include "support/fake_clock.h"

namespace magazine::test {

using Note = std::unique_ptr<std::string>;

class Desk : public testing::Test {
 protected:
  using Hook = std::function<absl::Status(const std::string& name)>;
  using Log = std::vector<std::string>;

  ~Desk() override { EXPECT_EQ(open_.size(), expected_lost); }

  ResourceCache<Note> make_notes(const CacheOptions& options = {}) {
    return {pool, "notes", options, [this](const Key& key) { return open(name_of(key)); },
            [this](const Key& key, Note& note) { return close(name_of(key), note); }};
  }

  static void write(ResourceCache<Note>& notes, const char* name, const char* text) {
    const absl::StatusOr<Entry<Note>> note = notes.get(name);
    ASSERT_TRUE(note.ok()) << note.status();
    *note->value() += text;
  }

  static absl::Status disk_full(const std::string& /*name*/) {
    return absl::ResourceExhaustedError("disk full");
  }

  static bool says(const absl::Status& status, const char* text) {
    return absl::StrContains(status.message(), text);
  }

  // Each runs first, and may fail the call.
  Hook before_open;
  Hook before_close;

  std::map<std::string, std::string> store;
  Log log;
  Log errors;
  size_t expected_lost = 0;
  FakeClock clock;
  Pool pool{{.clock = clock.reader(),
             .on_leak = [](const Audit&) {},
             .on_callback_error = [this](const std::exception_ptr& error) { record(error); }}};

 private:
  static std::string name_of(const Key& key) {
    const std::string quoted = key.str();
    return quoted.substr(1, quoted.size() - 2);
  }

  absl::StatusOr<Note> open(const std::string& name) {
    if (absl::Status status = before_open ? before_open(name) : absl::OkStatus(); !status.ok()) {
      return status;
    }
    const std::lock_guard lock(mutex_);
    EXPECT_TRUE(open_.insert(name).second) << name << " is open twice";
    log.push_back("open " + name);
    return std::make_unique<std::string>(store[name]);
  }

  absl::Status close(const std::string& name, const Note& note) {
    if (absl::Status status = before_close ? before_close(name) : absl::OkStatus(); !status.ok()) {
      return status;
    }
    const std::lock_guard lock(mutex_);
    EXPECT_EQ(open_.erase(name), 1U) << name << " is closed twice";
    log.push_back("close " + name);
    store[name] = *note;
    return absl::OkStatus();
  }

  void record(const std::exception_ptr& error) {
    try {
      std::rethrow_exception(error);
    } catch (const std::exception& exception) {
      const std::lock_guard lock(mutex_);
      errors.emplace_back(exception.what());
    }
  }

  std::mutex mutex_;
  std::set<std::string> open_;
};

}  // namespace magazine::test
