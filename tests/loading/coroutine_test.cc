// load_async() in coroutines on an Asio event loop, as docs/guide.md shows it.

// Asio 1.22 does not know that clang has standard coroutines.
#define ASIO_HAS_CO_AWAIT 1
#define ASIO_HAS_STD_COROUTINE 1

#include <algorithm>
#include <asio/co_spawn.hpp>
#include <asio/detached.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <asio/use_awaitable.hpp>
#include <stdexcept>

#include "loading/loading_fixture.h"

namespace magazine::test {
namespace {

using namespace std::chrono_literals;

struct User {
  int id = 0;
};

asio::awaitable<User> fetch_user_async(int id) {
  asio::steady_timer backend(co_await asio::this_coro::executor, 1ms);
  co_await backend.async_wait(asio::use_awaitable);
  if (id < 0) throw std::runtime_error("no such user");
  co_return User{id};
}

// The manual's sample begins.
using Result = absl::StatusOr<magazine::Entry<User>>;

asio::awaitable<void> fulfil(magazine::Promise<User> promise, int id) {
  try {
    promise.set_value(co_await fetch_user_async(id));
  } catch (const std::exception& error) {
    if (promise) promise.set_error(absl::UnavailableError(error.what()));
  }
}

asio::awaitable<Result> load_user(magazine::Cache<User>& users, int id) {
  const auto initiate = [&users, id](auto resume) {
    const auto loop = asio::get_associated_executor(resume);
    const auto start = [loop, id](magazine::Promise<User> promise) {
      asio::co_spawn(loop, fulfil(std::move(promise), id), asio::detached);
    };
    // `done` may run on any thread, so it only posts to the caller's loop.
    users.load_async(id, start, [loop, resume = std::move(resume)](Result user) mutable {
      asio::post(loop, [resume = std::move(resume), user = std::move(user)]() mutable {
        resume(std::move(user));
      });
    });
  };
  return asio::async_initiate<decltype(asio::use_awaitable), void(Result)>(initiate,
                                                                           asio::use_awaitable);
}
// The manual's sample ends.

asio::awaitable<void> serve(Cache<User>& users, int id, std::vector<std::string>& answers) {
  const Result user = co_await load_user(users, id);
  answers.push_back(user.ok() ? absl::StrCat((*user)->id) : std::string(user.status().message()));
}

TEST(Coroutines, ShareOneLoadOnOneThread) {
  Cache<User> users;
  std::vector<std::string> answers;
  asio::io_context loop(1);
  for (const int id : {7, -1, 7, -1, 7}) {
    asio::co_spawn(loop, serve(users, id, answers), asio::detached);
  }
  loop.run();
  std::ranges::sort(answers);
  EXPECT_EQ(absl::StrJoin(answers, ", "), "7, 7, 7, no such user, no such user");
  EXPECT_EQ(users.stats().loads, 2U);

  loop.restart();
  asio::co_spawn(loop, serve(users, 7, answers), asio::detached);
  loop.run();
  EXPECT_EQ(answers.back(), "7");
  EXPECT_EQ(users.stats().loads, 2U);
  EXPECT_TRUE(users.close().clean());
}

}  // namespace
}  // namespace magazine::test
