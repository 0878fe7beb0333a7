#pragma once

#include <list>
#include <map>
#include <span>

#include "fs/keeper/workshop.h"

namespace strewfs {

// Copies parts of files into new packs and maps them there, without a reader or a writer noticing.
// It copies only cells that it can read and authenticate as they are, never decoded ones, since no
// checksum covers a part of a pack.
//
// A file is mapped to its copy only once that is on the backends. So a copy that does not fit is
// one that nothing uses, and is dropped; it never holds up the records that would free space. For
// the keeper's thread alone.
class Rewriter {
 public:
  static constexpr std::uint64_t kLongestRun = kMiB;

  explicit Rewriter(Workshop& shop) : shop_(shop) {}

  // `run` is extents that follow one another in a file without a hole, of at most kLongestRun
  // bytes. If the file has changed there meanwhile, it stays as it is.
  [[nodiscard]] Status rewrite(std::span<const Extent> run);

  // Waits until the copies are on the backends, and maps their files to them.
  [[nodiscard]] Status finish();

 private:
  struct Window {
    PackAddress address;
    Buffer bytes;
  };

  struct Copied {
    std::vector<Extent> run;
    std::vector<Extent> copy;
  };

  [[nodiscard]] Status read(PackAddress address, MutableBytes out);
  [[nodiscard]] Result<std::vector<Extent>> copy(std::span<const Extent> run, FileTarget target);

  Workshop& shop_;
  std::list<Window> windows_;  // The most recently used first.
  // What bytes that several files share have become, so that they stay shared.
  std::map<std::tuple<PackId, std::uint64_t, std::uint32_t, std::uint64_t, FileTarget>,
           std::vector<Extent>>
      copies_;
  Instant began_ = SteadyClock::now();
  std::uint64_t traffic_ = 0;  // Since `began_`.
  std::uint64_t unsaved_bytes_ = 0;
  std::vector<Copied> unmapped_;
  std::size_t unmapped_extents_ = 0;
};

}  // namespace strewfs
