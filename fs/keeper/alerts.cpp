#include "fs/keeper/alerts.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <vector>

#include "base/log.h"
#include "base/pause.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// In a process group of its own, with none of the daemon's files or ignored signals.
Result<pid_t> spawn(std::string command, std::vector<std::string> variables) {
  std::vector<char*> environment;
  environment.reserve(variables.size());
  for (std::string& variable : variables) environment.push_back(variable.data());
  for (char** inherited = environ; *inherited != nullptr; ++inherited) {
    if (!std::string_view(*inherited).starts_with("STREWFS_")) environment.push_back(*inherited);
  }
  environment.push_back(nullptr);
  std::string shell = "/bin/sh";
  std::string flag = "-c";
  const std::array<char*, 4> words{shell.data(), flag.data(), command.data(), nullptr};

  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
  pid_t child = 0;
  const int code =
      posix_spawn(&child, words[0], &files, &attributes, words.data(), environment.data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (code != 0) return system_failure(code, "cannot start it");
  return child;
}

Status await(pid_t child, const std::stop_token& stop) {
  Instant deadline = SteadyClock::now() + 1min;
  int outcome = 0;
  while (waitpid(child, &outcome, WNOHANG) == 0) {
    if (stop.stop_requested()) deadline = std::min(deadline, SteadyClock::now() + 2s);
    if (SteadyClock::now() >= deadline) {
      kill(-child, SIGKILL);
      waitpid(child, &outcome, 0);
      return fail(Fault::failed, "it took too long, and was killed");
    }
    pause(20ms, {});
  }
  if (outcome == 0) return {};
  if (!WIFEXITED(outcome)) return fail(Fault::failed, "signal {} ended it", WTERMSIG(outcome));
  return fail(Fault::failed, "it ended with status {}", WEXITSTATUS(outcome));
}

}  // namespace

void Alerts::raise(const std::string& command, Alert alert) {
  if (command.empty()) return;
  const bool queued = runner_.submit([this, command, facts = std::move(alert)] {
    const Result<pid_t> child =
        spawn(command, {"STREWFS_EVENT=" + facts.event, "STREWFS_BACKEND=" + facts.backend,
                        "STREWFS_MESSAGE=" + facts.message, "STREWFS_STATE_DIR=" + state_dir_});
    const Status ran = child ? await(*child, stop_.get_token()) : Failure(child.error());
    if (!ran) log::warning("on_alert failed for {}: {}", facts.event, ran.error().message);
  });
  if (!queued) log::warning("on_alert is too slow; an alert was dropped");
}

}  // namespace strewfs
