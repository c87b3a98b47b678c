#include "server/http.h"

#include <prometheus/text_serializer.h>

#include <cerrno>
#include <nlohmann/json.hpp>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "server/body.h"

namespace example {
namespace {

using httplib::Request;
using httplib::Response;

// What a user or a file says is never HTML, so that no browser runs it. A profile escapes it.
constexpr const char* kText = "text/plain; charset=utf-8";
constexpr const char* kJson = "application/json";
constexpr const char* kHtml = "text/html; charset=utf-8";
constexpr const char* kLoopback = "127.0.0.1";

int http_status(const absl::Status& error) {
  if (absl::IsInvalidArgument(error)) return 400;
  if (absl::IsUnauthenticated(error)) return 401;
  if (absl::IsPermissionDenied(error)) return 403;
  if (absl::IsNotFound(error)) return 404;
  if (absl::IsOutOfRange(error)) return 413;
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

absl::Status no_such_route() { return absl::NotFoundError("no such route"); }

absl::Status check_admission(const Request& request) {
  // A web page can make a browser call loopback, from its own origin or under its own host name.
  const std::string authority = absl::AsciiStrToLower(request.get_header_value("Host"));
  const std::string host = authority.substr(0, authority.find(':'));
  if ((host != kLoopback && host != "localhost") || request.has_header("Origin")) {
    return absl::PermissionDeniedError("Host must be loopback, and Origin absent");
  }
  // httplib would read the body of any other method into memory, however large.
  const bool served =
      request.method == "GET" || request.method == "HEAD" || request.method == "POST";
  return served ? absl::OkStatus() : no_such_route();
}

// httplib acts on these headers by itself, and has no settings for them.
void adjust_headers(httplib::Headers& headers) {
  // Its Brotli takes seconds a megabyte, and on loopback no compression saves time.
  headers.erase("Accept-Encoding");
  // Its multipart parser would buffer bytes before read_body() could count them.
  headers.erase("Content-Type");
  // It knows the codings only in lower case.
  if (const auto coding = headers.find("Content-Encoding"); coding != headers.end()) {
    absl::AsciiStrToLower(&coding->second);
  }
}

httplib::Server::HandlerResponse before_routing(const Request& request, Response& response) {
  // Only the reference is const, and no hook gets a better one.
  adjust_headers(const_cast<Request&>(request).headers);
  const absl::Status admission = check_admission(request);
  if (admission.ok()) return httplib::Server::HandlerResponse::Unhandled;
  reply(response, admission);
  return httplib::Server::HandlerResponse::Handled;
}

// Every POST handler goes through this, or httplib would read the body without a limit.
httplib::Server::HandlerWithContentReader with_body(httplib::Server::Handler handler) {
  return [handler = std::move(handler)](Request request, Response& response,
                                        const httplib::ContentReader& reader) {
    absl::StatusOr<std::string> body = read_body(request, reader);
    if (!body.ok()) return reply(response, body.status());
    request.body = *std::move(body);
    handler(request, response);
  };
}

// From the URL, or else from the body.
std::string form_field(const Request& request, const std::string& name) {
  if (request.has_param(name)) return request.get_param_value(name);
  httplib::Params fields;
  httplib::detail::parse_query_text(request.body, fields);
  const auto [first, end] = fields.equal_range(name);
  return first == end ? "" : first->second;
}

std::string bearer_token(const Request& request) {
  constexpr absl::string_view kScheme = "Bearer ";
  std::string token = request.get_header_value("Authorization");
  if (absl::StartsWithIgnoreCase(token, kScheme)) token.erase(0, kScheme.size());
  absl::StripLeadingAsciiWhitespace(&token);
  return token;
}

}  // namespace

HttpServer::HttpServer(const magazine::Pool& pool, Service& service)
    : profiler_(pool), metrics_(pool) {
  const auto post = [this](const char* pattern, httplib::Server::Handler handler) {
    http_.Post(pattern, with_body(std::move(handler)));
  };
  post("/login", [&service](const Request& request, Response& response) {
    reply(response, service.log_in(form_field(request, "user")));
  });
  http_.Get("/whoami", [&service](const Request& request, Response& response) {
    reply(response, service.user_of(bearer_token(request)));
  });
  post("/logout", [&service](const Request& request, Response& response) {
    const absl::Status status = service.log_out(bearer_token(request));
    if (!status.ok()) return reply(response, status);
    reply(response, std::string("logged out\n"));
  });
  post("/query", [&service](const Request& request, Response& response) {
    reply(response, service.query(request.body), kJson);
  });
  post("/strike", [&service](const Request& request, Response& response) {
    const absl::Status status = service.strike(form_field(request, "prime"));
    if (!status.ok()) return reply(response, status);
    reply(response, std::string("struck\n"));
  });
  http_.Get("/files/(.*)", [&service](const Request& request, Response& response) {
    reply(response, service.read_file(request.matches[1]));
  });
  post("/shutdown", [&service](const Request& request, Response& response) {
    reply_audit(response, service.shut_down(form_field(request, "subsystem")));
  });
  http_.Get("/audit", [&pool](const Request& /*request*/, Response& response) {
    reply_audit(response, pool.audit());
  });
  http_.Get("/profile", [this](const Request& /*request*/, Response& response) {
    reply(response, profiler_.profile().to_html(), kHtml);
  });
  http_.Get("/metrics", [this](const Request& /*request*/, Response& response) {
    reply(response, prometheus::TextSerializer().Serialize(metrics_.Collect()),
          "text/plain; version=0.0.4; charset=utf-8");
  });
  // So that the limit holds for every other path too. A dot would not match a line break.
  post(R"([\s\S]*)",
       [](const Request& /*request*/, Response& response) { reply(response, no_such_route()); });

  http_.set_pre_routing_handler(before_routing);
  // One request a connection, so that the unread body of a refused one is not taken for another.
  http_.set_keep_alive_max_count(1);
  http_.set_keep_alive_timeout(1);
  http_.set_default_headers({{"X-Content-Type-Options", "nosniff"}});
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
