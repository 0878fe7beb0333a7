#pragma once

#include "catalog/replica/ancestry.h"

// Keeps copies that have gone their own way out of the volume.
//
// Within one history the record with the highest position is the newest. A copy of the backends
// that was mounted has a history of its own, and its positions say nothing about ours. So before
// anything is read from the backends together, each one's newest record is compared with the
// others'.
namespace strewfs::replica {

// Compares all backends that are online. Where neither of two histories contains the other, the one
// that a quorum holds is the volume's, and the other's backends are taken offline for good.
// Backends that are merely behind have no vote. Those that answered and stay are then vetted.
//
// `acknowledged` is the newest record that this machine knows to have been stored, if there is one.
// Fault::failed, with a description of each history, if it cannot be told which one is true.
[[nodiscard]] Status settle_forks(Fleet& fleet, const Key& volume_key, const RecordId& acknowledged,
                                  const std::stop_token& stop = {});

// For a mount that has seen `head` stored: the responsive backends that hold no other history.
// Those that are not vetted yet are compared with it, and taken offline for good if they have
// diverged.
[[nodiscard]] std::vector<Member*> members_on_history(Fleet& fleet, const Key& volume_key,
                                                      const Head& head,
                                                      const std::stop_token& stop);

// Those that are online and vetted.
[[nodiscard]] std::vector<Member*> vetted_members(Fleet& fleet);

}  // namespace strewfs::replica
