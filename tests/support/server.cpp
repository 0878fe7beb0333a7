#include "tests/support/server.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <spawn.h>
#include <sys/wait.h>

#include <algorithm>
#include <ranges>
#include <sstream>
#include <vector>

#include "base/crypto.h"
#include "base/descriptor.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

bool serve(std::vector<std::string> words, const std::string& output) {
  words.insert(words.begin(), STREWFS_SOURCE_ROOT "/scripts/servers/serve");
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, output.c_str(),
                                   O_WRONLY | O_CREAT | O_TRUNC, 0600);
  pid_t child = 0;
  const int failed =
      posix_spawn(&child, arguments[0], &actions, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  int outcome = 0;
  return failed == 0 && waitpid(child, &outcome, 0) == child && outcome == 0;
}

bool is_free(int port) {
  const Descriptor probe(socket(AF_INET, SOCK_STREAM, 0));
  const sockaddr_in address{
      AF_INET, htons(static_cast<std::uint16_t>(port)), {htonl(INADDR_LOOPBACK)}};
  return bind(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

}  // namespace

int free_ports() {
  for (int attempt = 0;; ++attempt) {
    REQUIRE(attempt < 100);
    const int first = 10'000 + (10 * static_cast<int>(random_number() % 2000));
    if (std::ranges::all_of(std::views::iota(first, first + 10), is_free)) return first;
  }
}

Server::Server(std::string kind) : kind_(std::move(kind)), port_(free_ports()) { start(); }

Server::~Server() { serve({"down", kind_, folder()}, "/dev/null"); }

void Server::start() {
  REQUIRE(serve({"up", kind_, folder(), std::to_string(port_)}, scratch_ / "facts"));
  std::istringstream lines(read_file(scratch_ / "facts"));
  for (std::string key, value; std::getline(lines, key, '=') && std::getline(lines, value);)
    facts_[key] = value;
}

void Server::stop() { REQUIRE(serve({"down", kind_, folder()}, "/dev/null")); }

}  // namespace strewfs::test
