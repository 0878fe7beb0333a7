#include "catalog/cluster/board.h"

#include <fmt/core.h>

#include <charconv>

namespace strewfs::cluster {
namespace {

constexpr std::size_t kDigits = 16;

}  // namespace

std::string hex_key(std::uint64_t number) { return fmt::format("{:016x}", number); }

std::uint64_t number_in(std::string_view key, std::string_view prefix, std::size_t index) {
  const std::size_t at = prefix.size() + (index * (kDigits + 1));
  std::uint64_t number = 0;
  if (at + kDigits <= key.size()) std::from_chars(&key[at], &key[at] + kDigits, number, 16);
  return number;
}

// Every key of ours is ASCII, and below DEL.
Keys Keys::under(std::string_view prefix) {
  return {std::string(prefix), std::string(prefix) + '\x7f'};
}

}  // namespace strewfs::cluster
