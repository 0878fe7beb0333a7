#pragma once

#include <optional>

#include "catalog/replica/survey.h"

// One writer at a time, without clocks or conditional writes.
//
// A new writer stores its claim on backends that meet every quorum, and only then reads the log
// from them. The old writer stores a record, and only then looks for a higher claim where it stored
// it. On the backend that both use, one of them sees the other: the record is adopted, or never
// acknowledged.
namespace strewfs::replica {

struct Tenure {
  Epoch epoch;
  Survey survey;  // Taken after the claim, from the backends that have it.
};

// Fails, naming the holder, if the volume is held by a mount that `self` does not continue.
[[nodiscard]] Status check_vacant(const Survey& survey, const Holder& self);

// How the last mount that wrote has ended. Later claims, which came to nothing, do not count.
struct Predecessor {
  bool released = false;
  bool was_ours = false;
};
[[nodiscard]] Result<Predecessor> find_predecessor(Archive& archive, Survey found,
                                                   const Holder& self);

// Claims an epoch above `above` on all of the archive's backends. That fences any other writer. The
// caller must check that the survey meets every quorum, and release the epoch if not.
[[nodiscard]] Result<Tenure> claim(Archive& archive, Epoch above, const Holder& self);

// Best effort: where it fails, the next machine needs --take-over.
void release(Archive& archive, Epoch epoch);

// Removes the claims that a newer one on the same backend has made needless. Best effort.
void prune_claims(const std::vector<Member*>& members, Epoch own);

// A claim above `epoch` on one backend. It fails where that cannot be told.
[[nodiscard]] Result<std::optional<Claim>> find_rival(Backend& backend, const Key& volume_key,
                                                      Epoch epoch, const std::stop_token& stop);

// The same, for a listing of the claims that the backend has just given.
[[nodiscard]] Result<std::optional<Claim>> find_rival_among(const std::vector<Listed>& claims,
                                                            Backend& backend, const Key& volume_key,
                                                            Epoch epoch,
                                                            const std::stop_token& stop);

// "host (state_dir, process 12)".
std::string describe(const Holder& holder);

}  // namespace strewfs::replica
