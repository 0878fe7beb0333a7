#include "backends/remote_space.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <functional>
#include <string>

#include "base/text.h"

namespace strewfs {
namespace {

constexpr auto kWordsForFull = std::to_array<std::string_view>({
    "nospaceleft",         // ENOSPC, passed on by a gateway.
    "quotaexceeded",       // EDQUOT, Ceph, MinIO, Ozone and others.
    "quotaisreached",      // Garage.
    "storagecapexceeded",  // Backblaze B2.
    "storagefull",         // MinIO.
    "quotanotexceeded",    // The two conditions of RFC 4331 that a WebDAV request can fail.
    "sufficientdiskspace", "insufficientstorage", "insufficientspace", "notenoughspace",
    "notenoughfreespace",  "outofspace",          "diskfull",          "diskisfull",
    "storageisfull",       "storagequota",        "storagelimit",      "spacelimit",
    "overquota",
});

constexpr auto kWordsForTraffic =
    std::to_array<std::string_view>({"bandwidth", "egress", "download", "transferquota",
                                     "ratelimit", "requestrate", "perminute", "persecond"});

}  // namespace

std::uint64_t remote_device(std::string_view identity, std::uint64_t bytes) {
  constexpr int kKeptBits = 4;
  // Linux's device numbers have 32 bits.
  constexpr std::uint64_t kRemote = std::uint64_t{1} << 63U;
  const auto dropped =
      static_cast<unsigned>(std::max<int>(std::bit_width(bytes), kKeptBits) - kKeptBits);
  return kRemote |
         std::hash<std::string>{}(fmt::format("{} {} {}", identity, dropped, bytes >> dropped));
}

bool says_storage_is_full(std::string_view text) {
  std::string letters = lower_case(text);
  std::erase_if(letters, [](char letter) { return letter < 'a' || letter > 'z'; });
  const auto is_said = [&](std::string_view words) { return letters.contains(words); };
  return std::ranges::any_of(kWordsForFull, is_said) &&
         std::ranges::none_of(kWordsForTraffic, is_said);
}

}  // namespace strewfs
