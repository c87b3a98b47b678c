// Passes pools, caches, keys and entries to a shared library and back. Each side has its own copy
// of magazine, so this fails if a hash seed, a type's identity or a thread's state is global.

#include <functional>
#include <thread>
#include <vector>

#include "check.h"
#include "plugin.h"

namespace {

using magazine::Key;

void keys_and_types_agree() {
  magazine::Pool pool;
  auto ours = pool.cache<Sprite>("host");
  auto theirs = plugin::make_cache(pool);

  check(plugin::make_key(1) == Key::of("sprite", 1));
  check(std::hash<Key>()(plugin::make_key(1)) == std::hash<Key>()(Key::of("sprite", 1)));

  ours.put(Key::of("sprite", 1), Sprite{"from the host"});
  check(plugin::hold(ours, 1)->name == "from the host");
  check(plugin::oldest_name(pool) == "from the host");

  check(plugin::hold(theirs, 2).created());
  check(theirs.contains(Key::of("sprite", 2)));
  check(theirs.least().value<Sprite>().name == "from the plug-in");
}

void audits_see_both_sides() {
  magazine::Pool pool;
  auto cache = plugin::make_cache(pool);
  auto taken_there = plugin::hold(cache, 1);
  auto taken_here = cache.hold(Key::of("sprite", 1));

  for (const magazine::Audit& audit : {pool.audit(), plugin::audit(pool)}) {
    check(audit.leaks.size() == 1 && audit.leaks[0].holders.size() == 2);
    check(audit.to_string().find("plugin.cc") != std::string::npos);
    check(audit.to_string().find("host.cc") != std::string::npos);
  }
  taken_there.release();
  plugin::release(std::move(taken_here));
  check(pool.audit().clean() && plugin::audit(pool).clean());
}

void order_is_exact_across_both_sides() {
  magazine::Pool pool({.max_count = 3});
  auto cache = plugin::make_cache(pool);
  for (int id = 1; id <= 3; ++id) plugin::hold(cache, id);
  cache.hold(Key::of("sprite", 2));
  plugin::hold(cache, 1);
  cache.hold(Key::of("sprite", 3));
  plugin::hold(cache, 4);
  check(!cache.contains(Key::of("sprite", 2)));
  cache.put(Key::of("sprite", 5), Sprite{});
  check(!cache.contains(Key::of("sprite", 1)));
}

void threads_use_both_sides() {
  magazine::Pool pool({.max_count = 16});
  auto cache = plugin::make_cache(pool);
  std::vector<std::jthread> threads;
  for (int thread = 1; thread <= 4; ++thread) {
    threads.emplace_back([&, thread] {
      for (int i = 0; i < 10'000; ++i) {
        check(plugin::hold(cache, i * thread % 64)->name.starts_with("from"));
        plugin::release(cache.hold(Key::of("sprite", i % 64), Sprite{"from the host"}));
      }
    });
  }
  threads.clear();
  check(pool.count() <= 16);
  check(pool.close().clean());
}

}  // namespace

int main() {
  keys_and_types_agree();
  audits_see_both_sides();
  order_is_exact_across_both_sides();
  threads_use_both_sides();
}
