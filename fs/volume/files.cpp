#include "fs/volume/files.h"

#include <fcntl.h>

#include <cerrno>

namespace strewfs {

Status Files::write(InodeId file, std::uint64_t offset, Bytes data) {
  TRY(gate_.enter(Gate::Need::nothing));  // Contents admits the bytes themselves.
  return catalog_.with_leases([&] { return contents_.write(file, offset, data); });
}

Result<std::uint64_t> Files::size_of(InodeId file) {
  return TRY(catalog_.read([&](const View& view) { return view.inode(file); })).size;
}

Status Files::append(InodeId file, Bytes data) {
  if (!gate_.is_open()) return refuse(EROFS);
  const Custody::Hold hold = TRY(gate_.hold(file));
  return write(file, TRY(size_of(file)), data);
}

Status Files::allocate(const Inode& file, int mode, std::uint64_t offset, std::uint64_t length) {
  constexpr int kClears = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(kClears | FALLOC_FL_KEEP_SIZE)) != 0) return refuse(EOPNOTSUPP);
  if (length > Contents::kLargestFile || offset > Contents::kLargestFile - length) {
    return refuse(EFBIG);
  }
  if (!gate_.is_open()) return refuse(EROFS);
  const Custody::Hold hold = TRY(gate_.hold(file.id));
  const std::uint64_t end = offset + length;
  if ((mode & kClears) == 0) TRY(store_.admission().check_room(excess(length, file.allocated)));
  while ((mode & kClears) != 0 && offset < end) {
    TRY(gate_.enter(Gate::Need::nothing));
    offset = TRY(catalog_.with_leases([&] { return contents_.punch(file.id, offset, end); }));
  }
  // The kernel holds the file's lock, and this machine its lease, so its size cannot change.
  if ((mode & FALLOC_FL_KEEP_SIZE) == 0 && end > TRY(size_of(file.id))) {
    TRY(gate_.enter(Gate::Need::nothing));
    TRY(catalog_.with_leases([&] {
      return contents_.resize(file.id, end, [](Transaction&, Inode&) { return Status{}; });
    }));
  }
  return {};
}

Result<std::uint64_t> Files::copy(InodeId source, std::uint64_t source_offset, InodeId target,
                                  std::uint64_t target_offset, std::uint64_t length) {
  TRY(gate_.enter(Gate::Need::space));
  return catalog_.with_leases(
      [&] { return contents_.share(source, source_offset, target, target_offset, length); });
}

}  // namespace strewfs
