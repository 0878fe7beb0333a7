#include "catalog/head.h"

#include <algorithm>

namespace strewfs {

bool Membership::is_quorum(const BackendSet& backends) const {
  std::vector<const Replica*> present;
  for (const Replica& replica : replicas) {
    if (backends.contains(replica.id)) present.push_back(&replica);
  }
  if (present.empty() || present.size() < quorum) return false;
  const std::vector<std::string>& first = present.front()->domains;
  for (std::size_t kind = 0; kind < first.size(); ++kind) {
    const auto shares_it = [&](const Replica* other) {
      return kind < other->domains.size() && other->domains[kind] == first[kind];
    };
    if (std::ranges::all_of(present, shares_it)) return false;
  }
  return true;
}

bool Membership::meets_every_quorum(const BackendSet& backends) const {
  BackendSet others = ids();
  for (const BackendId id : backends) others.erase(id);
  return !is_quorum(others);
}

BackendSet Membership::ids() const {
  BackendSet all;
  for (const Replica& replica : replicas) all.insert(replica.id);
  return all;
}

bool RecordHeader::is_quorum(const BackendSet& backends) const {
  return membership.is_quorum(backends) && (former.replicas.empty() || former.is_quorum(backends));
}

bool RecordHeader::meets_every_quorum(const BackendSet& backends) const {
  return membership.meets_every_quorum(backends) && former.meets_every_quorum(backends);
}

}  // namespace strewfs
