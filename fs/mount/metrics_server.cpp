#include "fs/mount/metrics_server.h"

#include <httplib.h>

namespace strewfs {

Result<std::unique_ptr<MetricsServer>> MetricsServer::start(
    const std::string& host, int port, std::function<Result<std::string>()> text) {
  auto server = std::make_unique<httplib::Server>();
  server->new_task_queue = [] { return new httplib::ThreadPool(2); };
  server->set_payload_max_length(1024);
  server->set_keep_alive_max_count(1);
  server->set_keep_alive_timeout(1);
  server->set_read_timeout(2);
  server->set_write_timeout(2);
  // Its default would let a second mount share the port, and get half of the scrapes.
  server->set_socket_options([](socket_t socket) {
    const int yes = 1;
    setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
  });
  server->Get("/metrics",
              [make = std::move(text)](const httplib::Request&, httplib::Response& reply) {
                const Result<std::string> metrics = make();
                reply.status = metrics ? 200 : 500;
                reply.set_content(metrics.value_or("See the log.\n"),
                                  "text/plain; version=0.0.4; charset=utf-8");
              });
  if (!server->bind_to_port(host, port)) {
    return fail(
        Fault::failed,
        "cannot serve metrics on port {} of {}: it is in use, or not this machine's address. "
        "Change metrics_listen.",
        port, host);
  }
  return std::unique_ptr<MetricsServer>(new MetricsServer(std::move(server)));
}

MetricsServer::MetricsServer(std::unique_ptr<httplib::Server> server)
    : server_(std::move(server)), thread_([this] {
        server_->listen_after_bind();
        ended_ = true;
      }) {}

MetricsServer::~MetricsServer() {
  // A stop before it runs would be lost.
  while (!server_->is_running() && !ended_) std::this_thread::yield();
  server_->stop();
  thread_.join();
}

}  // namespace strewfs
