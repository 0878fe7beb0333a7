#include "fs/mount/signals.h"

#include <fmt/core.h>

#include <charconv>
#include <csignal>
#include <cstdint>
#include <fstream>
#include <map>
#include <string>

namespace strewfs {

std::optional<EndSignal> pending_end_signal(pid_t thread) {
  std::ifstream status(fmt::format("/proc/{}/status", thread));
  if (!status) return std::nullopt;
  std::map<std::string, std::uint64_t> masks;
  for (std::string line; std::getline(status, line);) {
    constexpr std::size_t kValueAt = std::string_view("SigPnd:\t").size();
    if (line.size() <= kValueAt || !(line.starts_with("Sig") || line.starts_with("Shd"))) continue;
    std::from_chars(line.data() + kValueAt, line.data() + line.size(), masks[line.substr(0, 6)],
                    16);
  }
  std::uint64_t ending = 0;
  // The kernel turns any other signal that would end the program into SIGKILL.
  for (const int signal : {SIGINT, SIGQUIT, SIGTERM, SIGKILL}) ending |= 1ULL << (signal - 1);
  ending &= (masks["SigPnd"] | masks["ShdPnd"]) & ~masks["SigBlk"];
  if (ending == 0) return EndSignal::none;
  return (ending & ~masks["SigCgt"]) != 0 ? EndSignal::fatal : EndSignal::handled;
}

}  // namespace strewfs
