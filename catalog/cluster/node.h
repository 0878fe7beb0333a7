#pragma once

#include "catalog/cluster/leases.h"
#include "catalog/cluster/locks.h"

namespace strewfs::cluster {

// One machine's parts of a cluster. Each uses only those before it.
struct Node {
  std::unique_ptr<Session> session;
  std::unique_ptr<Archiver> archiver;
  std::unique_ptr<SharedLog> log;
  std::unique_ptr<Leases> leases;
  std::unique_ptr<Locks> locks;
};

}  // namespace strewfs::cluster
