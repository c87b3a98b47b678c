// Puts a Service, and its pool's metrics, audit and profile, on a loopback port.

#pragma once

#include <httplib.h>

#include <thread>

#include "absl/status/statusor.h"
#include "magazine/pool.h"
#include "magazine/profiler.h"
#include "magazine/prometheus.h"
#include "server/service.h"

namespace example {

class HttpServer {
 public:
  HttpServer(const magazine::Pool& pool, Service& service);

  // Finishes the requests in progress.
  ~HttpServer();

  // Serves in the background, and returns the port. For port 0 it takes any free one. Call it once.
  absl::StatusOr<int> start(int port);

 private:
  const magazine::Profiler profiler_;
  const magazine::PrometheusCollector metrics_;
  httplib::Server http_;
  std::thread listener_;
};

}  // namespace example
