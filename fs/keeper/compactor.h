#pragma once

#include "fs/keeper/backoff.h"
#include "fs/keeper/rewriter.h"

namespace strewfs {

// Rewrites what is left in sparse and tiny packs, so that they die, and the scattered parts of
// files that were much overwritten. For the keeper's thread alone.
class Compactor {
 public:
  explicit Compactor(Workshop& shop) : shop_(shop) {}

  // True if it has rewritten something.
  [[nodiscard]] Result<bool> work();

  // Rewrites what is left in one pack now. The caller frees the pack at once, and has made sure
  // that the copy is within `emergency_room`.
  [[nodiscard]] Status evacuate(PackId pack);

  // How many bytes can be copied with most of the headroom.
  [[nodiscard]] std::uint64_t emergency_room() const;

  // Gives what has failed another try.
  void reconsider() {
    packs_.reset(shop_.eager);
    files_.reset(shop_.eager);
  }

  [[nodiscard]] std::uint64_t compacted_packs() const { return compacted_packs_; }

 private:
  [[nodiscard]] std::uint64_t room_for_copies(const Usage& usage, bool is_recent) const;
  [[nodiscard]] Result<std::vector<PackId>> choose_packs();
  [[nodiscard]] Status empty(PackId pack, Rewriter& rewriter);
  [[nodiscard]] Result<bool> defragment_files(Rewriter& rewriter);
  [[nodiscard]] Status defragment(const Chore& chore, Rewriter& rewriter);

  Workshop& shop_;
  Backoff packs_;
  Backoff files_;
  std::uint64_t compacted_packs_ = 0;
  std::uint64_t defragment_room_ = 0;  // What is left of it in this turn.
  InodeId files_after_ = 0;
  Extent::Key resume_;  // Where defragmenting ran out of time.
};

}  // namespace strewfs
