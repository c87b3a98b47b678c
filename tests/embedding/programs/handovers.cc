// A correct program for ThreadSanitizer, in which the library shares what it has allocated between
// threads, and frees it on whichever lets go last. Sleeps order nothing.

#include <magazine/disk.h>
#include <magazine/pool.h>

#include <chrono>
#include <filesystem>
#include <string>
#include <thread>

#include "check.h"

namespace {

using Texts = magazine::Cache<std::string>;
using Loaded = absl::StatusOr<magazine::Entry<std::string>>;
using Promise = magazine::Promise<std::string>;

void let_others_run() { std::this_thread::sleep_for(std::chrono::milliseconds(20)); }

void drop_a_promise_on_another_thread() {
  Texts cache;
  std::jthread other;
  const auto start = [&](Promise promise) {
    other = std::jthread([given = std::move(promise)]() mutable { given = {}; });
    let_others_run();
  };
  cache.load_async(1, start, [](const Loaded& loaded) { check(!loaded.ok()); });
}

// The files are so small that they are deleted while others read them.
void read_from_a_disk_while_it_writes() {
  std::filesystem::remove_all("busy-disk");
  Texts cache({.max_count = 4});
  auto disk = magazine::Disk::open("busy-disk", {.max_bytes = 8192});
  check(disk.ok() && disk->attach(cache).ok());
  const auto start = [](Promise promise) { promise.set_value(std::string(100, 'x')); };
  const auto work = [&](int stride) {
    for (int step = 0; step < 300; ++step) {
      const int key = step * stride % 29;
      if (step % 3 == 0) cache.put(key, std::string(100, static_cast<char>(step)));
      if (step % 3 == 1) check(cache.load(key, [] { return std::string(); }).ok());
      if (step % 3 == 2) cache.load_async(key, start, [](const Loaded& got) { check(got.ok()); });
      std::this_thread::sleep_for(std::chrono::microseconds(step % 7 * 100));
    }
  };
  {
    const std::jthread first(work, 7);
    const std::jthread second(work, 1);
  }
  check(disk->close().ok());
  check(disk->stats().hits > 0);
}

}  // namespace

int main() {
  drop_a_promise_on_another_thread();
  read_from_a_disk_while_it_writes();
}
