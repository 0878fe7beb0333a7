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

  // Gives what has failed another try.
  void reconsider() {
    packs_.reset(shop_.eager);
    files_.reset(shop_.eager);
  }

  [[nodiscard]] std::uint64_t compacted_packs() const { return compacted_packs_; }

 private:
  [[nodiscard]] Result<std::vector<PackId>> choose_packs();
  [[nodiscard]] Status empty(PackId pack, Rewriter& rewriter);
  [[nodiscard]] Result<bool> defragment_files(Rewriter& rewriter);
  [[nodiscard]] Status defragment(const Chore& chore, Rewriter& rewriter);

  Workshop& shop_;
  Backoff packs_;
  Backoff files_;
  std::uint64_t compacted_packs_ = 0;
  InodeId files_after_ = 0;
  Extent::Key resume_;  // Where defragmenting ran out of time.
};

}  // namespace strewfs
