#pragma once

#include <map>
#include <string>

#include "tests/support/scratch.h"

namespace strewfs::test {

// A real storage server on loopback, from scripts/servers/serve, for as long as this lives.
// It needs root; failing to start fails the test.
class Server {
 public:
  // `kind` is "s3", "webdav", "sftp" or "etcd".
  explicit Server(std::string kind);
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server();

  // One of the KEY=VALUE lines that the script prints, such as "S3_URL".
  [[nodiscard]] const std::string& operator[](const std::string& key) const {
    return facts_.at(key);
  }
  [[nodiscard]] int port() const { return port_; }
  [[nodiscard]] const std::string& folder() const { return scratch_.path(); }

  // The data and the credentials stay.
  void stop();
  void start();

 private:
  std::string kind_;
  Scratch scratch_;
  int port_;
  std::map<std::string, std::string> facts_;
};

// The first of ten loopback ports on which nothing listens, below those that the kernel hands out.
int free_ports();

}  // namespace strewfs::test
