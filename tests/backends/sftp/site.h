#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "backends/remote.h"
#include "tests/support/server.h"

namespace strewfs::test {

// A program that runs until it is waited for, or this goes.
class Child {
 public:
  explicit Child(std::vector<std::string> words);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  void signal(int number) const;
  [[nodiscard]] bool succeeds();

 private:
  pid_t pid_ = 0;
};

// OpenSSH, and a folder on it that does not exist yet. While it lives, the process has an empty
// home and no agent.
class Site {
 public:
  // Shares one server with other tests.
  Site();
  // Has its own, with these lines of sshd_config.
  explicit Site(const std::string& sshd_lines);

  [[nodiscard]] std::unique_ptr<Backend> backend() const { return make_sftp_backend(settings); }

  // With its place created and marked.
  [[nodiscard]] std::unique_ptr<Backend> marked_backend() const;

  // Leads `settings` through a slow line.
  void slow_down(int rtt_ms, double megabytes_a_second);
  void cut_or_restore_line() const;

  // How many the server has accepted since it started.
  [[nodiscard]] int logins() const;

  [[nodiscard]] std::string path_of(const std::string& name) const {
    return settings.path + "/" + name;
  }

  std::shared_ptr<Server> server;
  Scratch home;
  SftpSettings settings;

 private:
  void prepare();

  std::unique_ptr<Child> link_;
};

// Of a variable in this process's environment; null removes it.
void set_variable(const char* name, const char* value);

// Fails the test unless it comes true in the end.
void wait_until(const std::function<bool()>& condition);

std::string contents_of(Backend& backend, const std::string& name);

}  // namespace strewfs::test
