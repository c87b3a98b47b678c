// Three subsystems share one pool. One squeezes the others, the process runs short of memory, one
// shuts down, and one leaks.

#include <algorithm>
#include <chrono>
#include <cmath>
#include <iostream>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "magazine/magazine.h"

namespace {

using magazine::Bytes;
using magazine::Cache;
using magazine::Entry;
using magazine::Key;
using nlohmann::json;

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = 1024 * kKiB;

// The pool knows what strings and containers own. A type of your own names its members.
struct User {
  size_t owned_bytes() const { return magazine::owned_bytes(name, biography); }

  std::string name;
  std::string biography = std::string(kKiB, 'x');
};

struct Image {
  size_t owned_bytes() const { return magazine::owned_bytes(pixels); }

  std::vector<uint8_t> pixels = std::vector<uint8_t>(16 * kKiB);
};

// Each of these is a request. Its entry is held until it returns, and cannot be evicted meanwhile.

void log_in(Cache<User>& users, int id) {
  const auto user = users.hold(Key::of("tenant", id % 4, id), User{"ada"});
}

void serve_page(Cache<Bytes>& pages, int number) {
  const auto render = [] { return std::string(4 * kKiB, 'x'); };
  const auto page = pages.load(json{{"path", "/news"}, {"page", number}}, render);
}

void show_thumbnail(Cache<Image>& thumbs, int id) {
  const auto image = thumbs.emplace(json{{"id", id}});
}

// The bug: the gallery keeps its entries after the request is over.
std::vector<Entry<Image>> gallery;

void add_to_gallery(Cache<Image>& thumbs, int id) {
  gallery.push_back(thumbs.emplace(json{{"id", id}}));
}

template <class Request>
std::jthread serve(int requests, int keys, Request request) {
  return std::jthread([=] {
    for (int i = 0; i < requests; ++i) request(i % keys);
  });
}

void load_once(Cache<User>& users) {
  const auto slow_query = [] {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    return User{"grace"};
  };
  std::vector<std::jthread> callers(8);
  for (std::jthread& caller : callers) {
    caller = serve(1, 1, [&](int /*id*/) { const auto user = users.load("grace", slow_query); });
  }
}

// The monitor finds a container's limit by itself. Here it is given one.
void run_short_of_memory(magazine::Pool& pool, Cache<Bytes>& pages) {
  const magazine::MemoryMonitor monitor(pool, {.max_resident = 48 * kMiB});
  const auto crawl_and_show = [&](const char* when) {
    for (int number = 0; number < 20'000; ++number) {
      serve_page(pages, number);
      if (number % 20 == 0) std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    std::cout << when << "the pool has " << pool.heft() / kMiB << " MiB, and the process "
              << monitor.status().usage / kMiB << " MiB\n";
  };
  crawl_and_show("At first:                         ");
  {
    const std::vector<std::string> report(16, std::string(kMiB, 'r'));
    crawl_and_show("While a report takes 16 MiB more: ");
  }
  crawl_and_show("Afterwards:                       ");
}

// Readers favour the first of 30,000 pages, of which about half fit.
void ask_about_memory(magazine::Pool& pool, Cache<Bytes>& pages) {
  const magazine::Profiler profiler(pool);
  std::minstd_rand random;
  for (int request = 0; request < 300'000; ++request) {
    serve_page(pages, static_cast<int>(std::min(random() % 30'000, random() % 30'000)));
  }
  const magazine::Profile profile = profiler.profile();
  for (const uint64_t limit : {pool.max_heft() / 2, pool.max_heft(), 2 * pool.max_heft()}) {
    std::cout << "With " << limit / kMiB << " MiB they would hit "
              << std::lround(100 * profile.hit_ratio_at(limit)) << "%\n";
  }
}

}  // namespace

int main() {
  magazine::Pool pool({.max_bytes = 64 * kMiB});
  auto users = pool.cache<User>("users", {.reserved_heft = 2 * kMiB});
  auto pages = pool.cache<Bytes>("pages");
  auto thumbs = pages.cache<Image>("thumbs", {.max_bytes = 8 * kMiB});

  {
    const auto logins = serve(50'000, 5000, [&](int id) { log_in(users, id); });
    const auto readers = serve(50'000, 1000, [&](int number) { serve_page(pages, number); });
    const auto viewers = serve(50'000, 100, [&](int id) { show_thumbnail(thumbs, id); });
  }
  std::cout << "1. Three threads share 64 MiB, and everything fits. Hefts are real bytes.\n\n"
            << pool.stats();

  serve(40'000, 40'000, [&](int number) { serve_page(pages, number); }).join();
  std::cout
      << "\n2. A crawler reads 40,000 pages. Users keep only the 2 MiB that they reserved.\n\n"
      << pool.stats();

  load_once(users);
  std::cout << "\n3. Eight threads ask for a user who is not cached. Queries run: "
            << users.stats().loads << "\n";

  std::cout
      << "\n4. Readers want more pages than fit. What would half or double the memory do?\n\n";
  ask_about_memory(pool, pages);

  std::cout << "\n5. The process may have only 48 MiB, so the pool gives way.\n\n";
  run_short_of_memory(pool, pages);

  const magazine::Audit users_audit = users.close();
  std::cout << "\n6. Users shut down, and prove that they leaked nothing.\n\n" << users_audit;

  add_to_gallery(thumbs, 7);
  const magazine::Audit pages_audit = pages.close();
  std::cout << "\n7. Pages shut down, but someone forgot to let go of a thumbnail.\n\n"
            << pages_audit;

  gallery.clear();  // Or the cache's destructor would report the leak again.
  return users_audit.clean() && pages_audit.leaks.size() == 1 ? 0 : 1;
}
