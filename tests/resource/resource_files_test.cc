// Many threads write to thousands of real files through a budget of 16 descriptors.

#include <fcntl.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <iterator>
#include <mutex>
#include <nlohmann/json.hpp>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "magazine/pool.h"
#include "magazine/resource_cache.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

constexpr size_t kBudget = 16;
constexpr size_t kThreads = 8;
constexpr size_t kFiles = 2000;

// Only a close writes, at the offset found by the open. So a lost value, an early reopen and a
// second open each lose bytes.
struct BufferedFile {
  int descriptor = -1;
  off_t end = 0;
  std::string unwritten;
};

class ResourceFiles : public testing::Test {
 protected:
  ResourceFiles() : folder_(testing::TempDir() + "magazine-files-XXXXXX") {
    EXPECT_NE(::mkdtemp(folder_.data()), nullptr);
  }
  ~ResourceFiles() override { std::filesystem::remove_all(folder_); }

  // One open and one close in `fail_every` fail; none if it is 0.
  void write_and_verify(uint64_t fail_every) {
    fail_every_ = fail_every;
    Pool pool({.on_callback_error = [this](const std::exception_ptr&) { ++reports_; }});
    ResourceCache<BufferedFile> files(
        pool, "files", {.max_count = kBudget}, [this](const Key& key) { return open(key.json()); },
        [this](const Key& key, BufferedFile& file) { return close(key.json(), file); });
    {
      std::vector<std::jthread> threads;
      threads.reserve(kThreads);
      for (size_t i = 0; i < kThreads; ++i) threads.emplace_back([&, i] { write(files, i); });
    }
    pool.close();
    while (!files.retry_closes().ok()) {
    }
    EXPECT_TRUE(pool.audit().clean());
    EXPECT_EQ(descriptors_, 0U);
    EXPECT_EQ(reports_ > 0, fail_every != 0);
    for (size_t number = 0; number < kFiles; ++number) {
      std::ifstream in(path_of(number));
      ASSERT_EQ(std::string(std::istreambuf_iterator<char>(in), {}), files_[number].expected)
          << "file " << number;
    }
    std::cout << "Peak of open descriptors: " << peak << "\n";
  }

  std::atomic<size_t> peak = 0;

 private:
  struct Record {
    std::atomic<bool> open = false;
    std::mutex mutex;  // Holders of one entry share its value.
    std::string expected;
  };

  std::string path_of(size_t number) const { return folder_ + "/" + std::to_string(number); }
  bool should_fail(std::atomic<uint64_t>& calls) const {
    return fail_every_ != 0 && ++calls % fail_every_ == 0;
  }

  absl::StatusOr<BufferedFile> open(size_t number) {
    if (should_fail(opens_)) return absl::Status(absl::StatusCode::kUnavailable, "");
    EXPECT_FALSE(files_[number].open.exchange(true)) << "file " << number << " is open twice";
    const size_t now = ++descriptors_;
    for (size_t seen = peak; seen < now && !peak.compare_exchange_weak(seen, now);) {
    }
    const int descriptor = ::open(path_of(number).c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (descriptor < 0) return absl::ErrnoToStatus(errno, "open");
    return BufferedFile{descriptor, ::lseek(descriptor, 0, SEEK_END), {}};
  }

  absl::Status close(size_t number, const BufferedFile& file) {
    if (should_fail(closes_)) {
      if (number % 2 == 0) throw std::runtime_error("disk full");
      return absl::ResourceExhaustedError("disk full");
    }
    EXPECT_EQ(::pwrite(file.descriptor, file.unwritten.data(), file.unwritten.size(), file.end),
              std::ssize(file.unwritten));
    EXPECT_EQ(::close(file.descriptor), 0);
    --descriptors_;
    EXPECT_TRUE(files_[number].open.exchange(false));
    return absl::OkStatus();
  }

  void write(ResourceCache<BufferedFile>& files, size_t thread) {
    std::mt19937_64 random(seed() + thread);
    for (size_t step = 0; step < static_cast<size_t>(scaled(1000)); ++step) {
      // Half the steps go through every file in turn, and half fight over a few.
      const size_t number = step % 2 == 0 ? (step / 2 * kThreads + thread) % kFiles : random() % 24;
      absl::StatusOr<Entry<BufferedFile>> file;
      while (absl::IsUnavailable((file = files.get(number, Duration::infinite())).status())) {
      }
      ASSERT_TRUE(file.ok()) << file.status();
      if (random() % 16 == 0) files.erase(number);
      {
        const std::string line = std::to_string(thread) + ":" + std::to_string(step) + "\n";
        const std::lock_guard lock(files_[number].mutex);
        file->value().unwritten += line;
        files_[number].expected += line;
      }
      file->release();
      if (fail_every_ == 0) continue;
      if (random() % 64 == 0) files.shrink(kBudget / 2, Held::kSkip);
      if (random() % 32 == 0) files.retry_closes().IgnoreError();
    }
  }

  std::string folder_;
  std::vector<Record> files_ = std::vector<Record>(kFiles);
  uint64_t fail_every_ = 0;
  std::atomic<uint64_t> opens_ = 0;
  std::atomic<uint64_t> closes_ = 0;
  std::atomic<uint64_t> reports_ = 0;
  std::atomic<size_t> descriptors_ = 0;
};

TEST_F(ResourceFiles, DescriptorsStayNearTheBudget) {
  write_and_verify(0);
  // Besides what is cached, a thread can hold an erased entry while it closes an evicted one.
  EXPECT_LE(peak, kBudget + 2 * kThreads);
}

TEST_F(ResourceFiles, NoByteIsLostWhenOpensAndClosesFail) { write_and_verify(20); }

}  // namespace
}  // namespace magazine::test
