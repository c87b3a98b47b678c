// What the tests of a Disk share. A Life is one run of a program, so two in a row are a restart.

#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "disk/file.h"
#include "disk/scratch_folder.h"
#include "magazine/disk.h"
#include "magazine/pool.h"

namespace magazine::test::on_disk {

using internal::disk::SystemCall;

inline constexpr const char* kNowhere = "(nowhere)";

// What a load finds in memory or on the disk. It makes nothing.
inline std::string found_in(Cache<std::string>& cache, const internal::KeyArg& key) {
  const auto entry =
      cache.load(key, []() -> absl::StatusOr<std::string> { return absl::NotFoundError(""); });
  return entry.ok() ? entry->value() : kNowhere;
}

inline std::string text_for(int key, size_t size = 100) {
  std::string text = absl::StrCat(key, ":");
  text.resize(size, static_cast<char>('a' + (key % 26)));
  return text;
}

inline Disk open_disk(const ScratchFolder& folder, const DiskOptions& options = {}) {
  return Disk::open(folder.path(), options).value();
}

inline auto fails_with(absl::StatusCode code, const std::string& cause) {
  const auto message = [](const absl::Status& status) { return std::string(status.message()); };
  return testing::AllOf(testing::Property(&absl::Status::code, code),
                        testing::ResultOf(message, testing::HasSubstr(cause)));
}

inline auto is_refused(const std::string& cause) {
  return fails_with(absl::StatusCode::kFailedPrecondition, cause);
}

struct LifeOptions {
  PoolOptions pool = {};
  CacheOptions cache = {};
  DiskOptions disk = {};
  AttachOptions<std::string> attach = {};
};

struct Life {
  explicit Life(const ScratchFolder& folder, const LifeOptions& options = {})
      : pool(options.pool),
        cache(pool.cache<std::string>("pages", options.cache)),
        disk(open_disk(folder, options.disk)) {
    EXPECT_EQ(disk.attach(cache, options.attach), absl::OkStatus());
  }

  std::string find(const internal::KeyArg& key) { return found_in(cache, key); }

  // Moves all that is in memory to the files.
  void spill() {
    cache.shrink(0);
    EXPECT_EQ(disk.flush(), absl::OkStatus());
  }

  // Puts text_for() each key, slowly enough that no write is dropped.
  void fill(int count, size_t size = 100) {
    for (int key = 0; key < count; ++key) {
      cache.put(key, text_for(key, size));
      if (key % 32 == 31) disk.flush().IgnoreError();
    }
  }

  // How many of those keys a load finds. None may have another value.
  int count_found(int count, size_t size = 100) {
    int found = 0;
    for (int key = 0; key < count; ++key) {
      const std::string text = find(key);
      if (text == kNowhere) continue;
      EXPECT_EQ(text, text_for(key, size));
      ++found;
    }
    return found;
  }

  Pool pool;
  Cache<std::string> cache;
  Disk disk;
};

// While it lives, `before` runs ahead of each system call of a Disk's, on the thread that makes it,
// and returns an errno to fail it with, or zero. No call may be in progress at its end.
class Interception {
 public:
  explicit Interception(std::function<int(SystemCall)> before) : before_(std::move(before)) {
    current() = this;
    internal::disk::inject_fault = [](SystemCall call) { return current().load()->before_(call); };
  }
  Interception(SystemCall failing, int error)
      : Interception([=](SystemCall call) { return call == failing ? error : 0; }) {}
  Interception(const Interception&) = delete;
  Interception& operator=(const Interception&) = delete;
  ~Interception() { internal::disk::inject_fault = nullptr; }

 private:
  static std::atomic<Interception*>& current() {
    static std::atomic<Interception*> interception{nullptr};
    return interception;
  }

  const std::function<int(SystemCall)> before_;
};

}  // namespace magazine::test::on_disk
