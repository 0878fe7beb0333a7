#pragma once

#include "catalog/replica/survey.h"
#include "fs/volume/local_catalog.h"

// What a mount does when state_dir and the backends disagree about the past, because one of them
// was restored from a backup or comes from a copy of the volume. Whichever side wins, the other's
// changes are gone. So unless that provably loses nothing, only the user may choose.
namespace strewfs {

class Divergence {
 public:
  // `found` is the head of the backends in `archive`. What it is given must outlive it.
  Divergence(const VolumeOptions& options, LocalCatalog& local, replica::Archive& archive,
             const Head& found)
      : options_(options), local_(local), archive_(archive), found_(found) {}

  // Whether each has acknowledged records that the other lacks, while the backends' are the higher.
  [[nodiscard]] bool is_forked();

  // Says what each side has, and how to choose.
  [[nodiscard]] Failure describe(const std::string& cause) const;

  enum class Winner : std::uint8_t {
    backends,  // They have all that state_dir saw stored.
    local,     // The local catalog replaces records that they have lost.
    chosen,    // The same, by the user's choice, and whatever else they have is given up.
  };

  // For a writer: which side the volume goes on from. If the options
  // name a history to keep, the local catalog is first brought to that. Fails if the user must
  // choose.
  [[nodiscard]] Result<Winner> decide();

 private:
  [[nodiscard]] Result<Head> head_of_backend(const std::string& name);
  [[nodiscard]] Result<Head> head_before_gap(std::uint64_t sequence);
  [[nodiscard]] Result<Head> head_of(const Keep& choice);
  [[nodiscard]] Status keep(const Keep& choice);

  const VolumeOptions& options_;
  LocalCatalog& local_;
  replica::Archive& archive_;
  const Head& found_;
};

}  // namespace strewfs
