#pragma once

#include <functional>
#include <string>

#include "catalog/replica/chain.h"
#include "catalog/sqlite.h"

// Bringing a local database to a record of the log.
namespace strewfs::replica {

// Told how many of the steps are done.
using Progress = std::function<void(std::uint64_t done, std::uint64_t total)>;

enum class Tables : std::uint8_t {
  all,
  placements,  // Only packs and backends: an old namespace is read through today's fragment map.
};

// Call it inside a transaction.
[[nodiscard]] Status apply_payload(sql::Connection& database, const Payload& payload,
                                   Tables tables);

// Makes a database at `path`, in place of any there, from the newest usable snapshot and the
// records after it, up to the chain's head.
[[nodiscard]] Status rebuild(Disk& disk, const std::string& path, Chain& chain,
                             const Progress& progress);

// Moves a database forward to the chain's head. Records of its own commits only empty its outbox.
// False if it cannot get there, because it is not on the chain or holds commits that the chain has
// passed by or has from a copy of it; those are then still in it.
[[nodiscard]] Result<bool> advance(sql::Connection& database, Chain& chain,
                                   const Progress& progress);

}  // namespace strewfs::replica
