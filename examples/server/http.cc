#include "server/http.h"

#include <prometheus/text_serializer.h>

#include <cerrno>
#include <nlohmann/json.hpp>
#include <string>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace example {
namespace {

using httplib::Request;
using httplib::Response;

// Never HTML, so that no browser runs what a user or a file says.
constexpr const char* kText = "text/plain; charset=utf-8";
constexpr const char* kJson = "application/json";
constexpr const char* kLoopback = "127.0.0.1";

int http_status(const absl::Status& error) {
  if (absl::IsInvalidArgument(error)) return 400;
  if (absl::IsUnauthenticated(error)) return 401;
  if (absl::IsPermissionDenied(error)) return 403;
  if (absl::IsNotFound(error)) return 404;
  if (absl::IsUnavailable(error) || absl::IsDeadlineExceeded(error)) return 503;
  return 500;
}

void reply(Response& response, const absl::StatusOr<std::string>& body, const char* type = kText) {
  if (body.ok()) return response.set_content(*body, type);
  response.status = http_status(body.status());
  response.set_content(absl::StrCat(body.status().message(), "\n"), kText);
}

void reply_audit(Response& response, const absl::StatusOr<magazine::Audit>& audit) {
  if (!audit.ok()) return reply(response, audit.status());
  reply(response, audit->to_json().dump(2) + "\n", kJson);
}

// A web page can make a browser call loopback, from its own origin or under its own host name.
httplib::Server::HandlerResponse refuse_web_pages(const Request& request, Response& response) {
  const std::string authority = request.get_header_value("Host");
  const std::string host = authority.substr(0, authority.find(':'));
  if ((host == kLoopback || host == "localhost") && !request.has_header("Origin")) {
    return httplib::Server::HandlerResponse::Unhandled;
  }
  reply(response, absl::PermissionDeniedError("Host must be loopback, and Origin absent"));
  return httplib::Server::HandlerResponse::Handled;
}

}  // namespace

HttpServer::HttpServer(const magazine::Pool& pool, Service& service) : metrics_(pool) {
  http_.Post("/login", [&service](const Request& request, Response& response) {
    reply(response, service.log_in(request.get_param_value("user")));
  });
  http_.Get("/whoami", [&service](const Request& request, Response& response) {
    const std::string header = request.get_header_value("Authorization");
    reply(response, service.user_of(std::string(absl::StripPrefix(header, "Bearer "))));
  });
  http_.Post("/query", [&service](const Request& request, Response& response) {
    reply(response, service.query(request.body), kJson);
  });
  http_.Get("/files/(.*)", [&service](const Request& request, Response& response) {
    reply(response, service.read_file(request.matches[1]));
  });
  http_.Post("/shutdown", [&service](const Request& request, Response& response) {
    reply_audit(response, service.shut_down(request.get_param_value("subsystem")));
  });
  http_.Get("/audit", [&pool](const Request& /*request*/, Response& response) {
    reply_audit(response, pool.audit());
  });
  http_.Get("/metrics", [this](const Request& /*request*/, Response& response) {
    reply(response, prometheus::TextSerializer().Serialize(metrics_.Collect()),
          "text/plain; version=0.0.4; charset=utf-8");
  });

  // One request a connection, so that the unread body of a refused one is not taken for another.
  http_.set_pre_routing_handler(refuse_web_pages);
  http_.set_keep_alive_max_count(1);
  http_.set_keep_alive_timeout(1);
  http_.set_default_headers({{"X-Content-Type-Options", "nosniff"}});
  http_.set_payload_max_length(64 << 10);
  // The default, SO_REUSEPORT, would let two servers share a port unawares.
  http_.set_socket_options([](socket_t socket) {
    const int yes = 1;
    ::setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof(yes));
  });
}

HttpServer::~HttpServer() {
  http_.stop();
  if (listener_.joinable()) listener_.join();
}

absl::StatusOr<int> HttpServer::start(int port) {
  const int bound = port == 0 ? http_.bind_to_any_port(kLoopback)
                              : (http_.bind_to_port(kLoopback, port) ? port : -1);
  if (bound < 0) {
    const int error = errno;
    return absl::ErrnoToStatus(error, absl::StrCat("cannot listen on port ", port));
  }
  listener_ = std::thread([this] { http_.listen_after_bind(); });
  while (!http_.is_running()) std::this_thread::yield();  // Until then, stop() would do nothing.
  return bound;
}

}  // namespace example
