#include "fs/mount/signals.h"

#include <fmt/core.h>

#include <charconv>
#include <csignal>
#include <cstdint>
#include <fstream>
#include <string>

namespace strewfs {

std::optional<bool> is_told_to_end(pid_t thread) {
  std::ifstream status(fmt::format("/proc/{}/status", thread));
  if (!status) return std::nullopt;
  std::uint64_t pending = 0;
  std::uint64_t blocked = 0;
  for (std::string line; std::getline(status, line);) {
    constexpr std::size_t kValueAt = std::string_view("SigPnd:\t").size();
    const bool is_pending = line.starts_with("SigPnd:\t") || line.starts_with("ShdPnd:\t");
    if (!is_pending && !line.starts_with("SigBlk:\t")) continue;
    std::uint64_t signals = 0;
    std::from_chars(line.data() + kValueAt, line.data() + line.size(), signals, 16);
    (is_pending ? pending : blocked) |= signals;
  }
  std::uint64_t ending = 0;
  // The kernel turns any other signal that would end the program into SIGKILL.
  for (const int signal : {SIGINT, SIGQUIT, SIGTERM, SIGKILL}) ending |= 1ULL << (signal - 1);
  return (pending & ~blocked & ending) != 0;
}

}  // namespace strewfs
