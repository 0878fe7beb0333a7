#pragma once

#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

#include "base/disk.h"
#include "catalog/rows.h"

namespace strewfs {

// The folder in state_dir that holds packs until the backends do: one file a pack, as plain bytes.
// Their checksums are in the catalog. Safe to call from many threads, but one writer a pack.
class Spool {
 public:
  Spool(Disk& disk, const std::string& parent) : disk_(disk), folder_(parent + "/spool") {}

  // Makes the folder, and removes the packs that no commit came to name.
  [[nodiscard]] Status open(const std::vector<SpooledPack>& committed);

  // Durably adds `bytes` at `offset`. After a failure, write the same range again.
  [[nodiscard]] Status write(PackId pack, std::uint64_t offset, Bytes bytes);

  // Fault::corrupt if a slice of the range is missing or fails its checksum.
  [[nodiscard]] Status read(const SpooledPack& pack, std::uint64_t offset, MutableBytes out);

  // The whole pack, unverified; what is missing or unreadable becomes zeros.
  [[nodiscard]] Result<Buffer> load(const SpooledPack& pack);

  [[nodiscard]] Status remove(PackId pack);

  // Keeps a damaged pack under another name, for whoever wants to salvage it. Returns that path.
  [[nodiscard]] Result<std::string> set_aside(PackId pack);

  // What packs may still take of the disk; the catalog keeps some headroom. A filesystem that
  // reports no size sets no limit.
  [[nodiscard]] std::uint64_t room();

  // How much must be freed on the disk before packs may take `bytes` more of it. It measures anew.
  struct Shortfall {
    std::uint64_t bytes = 0;
    std::uint64_t device = 0;
  };
  [[nodiscard]] Shortfall shortfall(std::uint64_t bytes);

  // Frees the file that is kept so that a disk filled by others can still commit deletions.
  // `room` brings it back when there is space again.
  void spend_reserve();

 private:
  [[nodiscard]] std::string path_of(PackId pack) const;
  [[nodiscard]] std::string reserve_path() const { return parent_of(folder_) + "/reserve"; }

  Disk& disk_;
  std::string folder_;

  std::mutex mutex_;
  std::uint64_t room_ = 0;
  Instant measured_;
  bool has_reserve_ = false;
};

// The indices of the slices of `contents` that differ from their checksums.
std::vector<std::uint32_t> damaged_slices(Bytes contents, std::span<const std::uint32_t> checksums);

}  // namespace strewfs
