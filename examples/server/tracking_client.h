// A client of Redis that is told when a key that it has read changes.
//
// hiredis 0.14 speaks only RESP2, in which that takes two connections: one runs commands, with
// CLIENT TRACKING redirected to the other, which subscribes to the invalidations. Losing either
// loses invalidations, since Redis tracks keys only for a connection that is still there.
//
// A silent connection looks like one with nothing to say, so both get a PING at every heartbeat.
// Each delivers in order. Once both have answered, the listener has therefore been told of every
// change that Redis made before the PINGs were sent, other than a SWAPDB, which it never announces.

#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <functional>
#include <future>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/redis_connection.h"

namespace example {

struct TrackingOptions {
  RedisAddress address;

  // Told in a sentence when Redis is reached or lost.
  std::function<void(const std::string&)> report = [](const std::string& /*news*/) {};

  // The time between PINGs, and between attempts to connect.
  std::chrono::milliseconds heartbeat{100};

  // How far behind Redis catch_up() lets the listener be. It is above the heartbeat, so that
  // nobody waits while all is well.
  std::chrono::milliseconds max_lag{250};

  // A connection that owes an answer for this long is given up.
  std::chrono::milliseconds patience{1000};
};

// Its own thread connects, reconnects and calls the listener. Any other thread may call its
// methods, which are Unavailable from when a connection is lost until both are back.
class TrackingClient {
 public:
  using Clock = std::chrono::steady_clock;

  struct Listener {
    std::function<void(std::string_view key)> on_change;
    // Any key may have changed: Redis was flushed, or a connection was lost.
    std::function<void()> on_reset;
  };

  TrackingClient(TrackingOptions options, Listener listener);
  ~TrackingClient();

  // Returns once the listener knows of every change that was max_lag old at the call.
  absl::Status catch_up();

  // Runs the commands in one round trip. A reply that is an error fails the call.
  absl::StatusOr<std::vector<RedisReply>> call(std::vector<RedisCommand> commands);

  // Disconnects for good, soon.
  void stop();

 private:
  class Conversation;

  struct Request {
    RedisCommand command;
    std::promise<RedisReply> reply;  // Null if the connection is lost first.
  };

  void run();
  void note_heard_until(Clock::time_point time);
  void note_lost(const std::string& cause);
  void wake() const;

  const TrackingOptions options_;
  const Listener listener_;
  const int wake_up_;  // An eventfd, which ends the thread's poll().

  // The listener knows of every change before this time. It is stored after the listener has
  // returned, so whoever reads it without the mutex also sees what the listener did.
  std::atomic<Clock::time_point> heard_until_{Clock::time_point::min()};

  std::mutex mutex_;
  std::condition_variable changed_;
  bool is_stopped_ = false;
  bool is_lost_ = false;  // Not during the first attempt to connect, which callers wait for.
  std::string last_loss_;
  std::deque<Request> unsent_;

  std::deque<Request> unanswered_;  // Only the thread uses it.
  std::thread thread_;
};

}  // namespace example
