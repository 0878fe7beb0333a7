#pragma once

#include <optional>

#include "catalog/replica/ancestry.h"
#include "catalog/replica/chain.h"
#include "fs/volume/options.h"
#include "fs/volume/state_folder.h"

namespace strewfs {

// The catalog in state_dir before it is opened: whether it can be trusted, and bringing it to the
// head of the log.
class LocalCatalog {
 public:
  // Changes nothing. One that is missing or damaged is no failure; one of another volume or a later
  // version is.
  [[nodiscard]] static Result<LocalCatalog> inspect(const VolumeOptions& options);

  [[nodiscard]] bool sound() const { return database_.has_value(); }
  [[nodiscard]] const Head& head() const { return head_; }
  [[nodiscard]] bool holds_unshipped() const { return holds_unshipped_; }

  // Requires that it is sound.
  [[nodiscard]] sql::Connection& database();

  // The newest record that it knows to have been on a quorum; sequence zero if there is none.
  [[nodiscard]] replica::RecordId acknowledged() const;

  // Whether it has seen records stored that the backends now lack.
  [[nodiscard]] bool is_ahead_of(const Head& found) const {
    return sound() && (acknowledged().position > found.position() || found.sequence() == 0);
  }

  // Release 0.1 leaves a catalog without a digest. This compares such a one with what the backends'
  // records make of the same moment. It then has a digest, or is no longer sound; or it stays as it
  // is, if those records cannot be had.
  [[nodiscard]] Status verify(replica::Archive& archive);

  // For a writer: gives it a digest even so, unless it breaks the catalog's own rules.
  [[nodiscard]] Status accept_unverified();

  // Moves it forward where it can; true if so. Otherwise a new one is built, the files of unshipped
  // commits are rescued, and the old one is set aside. After a failure the old one is still in
  // place.
  [[nodiscard]] Result<bool> bring_to(replica::Chain& chain, Fleet& fleet);

  // The second of those ways, whether or not the first is open.
  [[nodiscard]] Status replace(replica::Chain& chain, Fleet& fleet);

  // Call it before the catalog is opened.
  void close() { database_.reset(); }

 private:
  explicit LocalCatalog(const VolumeOptions& options) : options_(&options) {}

  [[nodiscard]] StateFolder folder() const { return {*options_->disk, options_->state_dir}; }

  [[nodiscard]] Status read();
  [[nodiscard]] Result<bool> matches_log(replica::Archive& archive);
  void distrust(const std::string& why);

  const VolumeOptions* options_;
  std::optional<sql::Connection> database_;
  Head head_;
  bool damaged_ = false;
  bool head_is_own_ = false;
  bool holds_unshipped_ = false;
};

}  // namespace strewfs
