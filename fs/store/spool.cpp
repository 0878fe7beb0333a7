#include "fs/store/spool.h"

#include <algorithm>
#include <set>

#include "base/checksum.h"
#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kReserveSize = 8 * kMiB;
constexpr std::uint64_t kHeadroom = 8 * kMiB;
// The room on a filesystem that reports no size. Only spool_size limits the spool there.
constexpr std::uint64_t kUnlimited = UINT64_MAX / 2;
constexpr std::string_view kSuffix = ".pack";

}  // namespace

std::vector<std::uint32_t> damaged_slices(Bytes contents,
                                          std::span<const std::uint32_t> checksums) {
  std::vector<std::uint32_t> damaged;
  for (std::uint32_t slice = 0; !contents.empty(); ++slice) {
    const std::size_t size = std::min(contents.size(), Pack::kSliceSize);
    if (slice >= checksums.size() || crc32c(contents.first(size)) != checksums[slice]) {
      damaged.push_back(slice);
    }
    contents = contents.subspan(size);
  }
  return damaged;
}

std::string Spool::path_of(PackId pack) const {
  return fmt::format("{}/{}{}", folder_, pack, kSuffix);
}

Status Spool::open(const std::vector<SpooledPack>& committed) {
  TRY(disk_.make_folders(folder_));
  TRY(disk_.sync_folder(parent_of(folder_)));
  std::set<std::string> wanted;
  for (const SpooledPack& pack : committed) wanted.insert(path_of(pack.id));
  for (const auto& [name, size] : TRY(disk_.list(folder_))) {
    const std::string path = folder_ + "/" + name;
    if (name.ends_with(kSuffix) && !wanted.contains(path)) TRY(disk_.remove(path));
  }
  return {};
}

Status Spool::write(PackId pack, std::uint64_t offset, Bytes bytes) {
  const auto file = TRY(disk_.open(path_of(pack), Disk::Mode::write));
  Status written = file->write(offset, bytes);
  if (written) written = file->sync();
  if (const Status closed = file->close(); written) written = closed;
  if (offset != 0) return written;
  if (written) return disk_.sync_folder(folder_);
  std::ignore = remove(pack);  // Only to give a full disk its space back.
  return written;
}

Status Spool::read(const SpooledPack& pack, std::uint64_t offset, MutableBytes out) {
  const std::uint64_t first = offset / Pack::kSliceSize;
  const std::uint64_t from = first * Pack::kSliceSize;
  const std::uint64_t to = std::min(pack.size, round_up(offset + out.size(), Pack::kSliceSize));
  const Buffer slices = TRY(disk_.read_file(path_of(pack.id), from, to - from));
  if (slices.size() != to - from || first >= pack.checksums.size() ||
      !damaged_slices(slices.bytes(), std::span(pack.checksums).subspan(first)).empty()) {
    return fail(Fault::corrupt, "{} is damaged, and no backend has that data yet",
                quote(path_of(pack.id)));
  }
  std::ranges::copy(slices.bytes().subspan(offset - from, out.size()), out.begin());
  return {};
}

Result<Buffer> Spool::load(const SpooledPack& pack) {
  constexpr int kTries = 3;
  const auto file = disk_.open(path_of(pack.id), Disk::Mode::read);
  if (!file && file.error().fault != Fault::not_found) return Failure(file.error());
  if (file) {
    Result<Buffer> found = (*file)->read(0, pack.size);
    if (found && found->size() == pack.size) return found;
  }
  // A bad sector must not hold up the rest of the pack, and all that was written after it.
  Buffer whole(pack.size);
  std::ranges::fill(whole.bytes(), std::byte{0});
  for (std::uint64_t at = 0; file && at < pack.size; at += Pack::kSliceSize) {
    for (int tries = 0; tries < kTries; ++tries) {
      const Result<Buffer> slice = (*file)->read(at, std::min(Pack::kSliceSize, pack.size - at));
      if (!slice) continue;
      std::ranges::copy(slice->bytes(), whole.data() + at);
      break;
    }
  }
  return whole;
}

Status Spool::remove(PackId pack) { return disk_.remove(path_of(pack)); }

Result<std::string> Spool::set_aside(PackId pack) {
  std::string path = path_of(pack) + ".damaged";
  TRY(disk_.rename(path_of(pack), path));
  return path;
}

std::uint64_t Spool::room() {
  const std::scoped_lock lock(mutex_);
  if (SteadyClock::now() - measured_ < 10ms) return room_;
  measured_ = SteadyClock::now();
  if (const Result<DiskSpace> space = disk_.space(folder_)) {
    room_ = space->is_known() ? excess(space->free, kHeadroom) : kUnlimited;
  } else {
    room_ = 0;  // A disk that fails when it is measured is not trusted with more.
  }
  if (!has_reserve_ && room_ > 2 * kReserveSize) {
    const auto file = disk_.open(reserve_path(), Disk::Mode::write);
    has_reserve_ = file && (*file)->allocate(kReserveSize) && (*file)->close();
    room_ -= kReserveSize;
  }
  return room_;
}

Spool::Shortfall Spool::shortfall(std::uint64_t bytes) {
  const DiskSpace space = disk_.space(folder_).value_or(DiskSpace{});
  const std::scoped_lock lock(mutex_);
  measured_ = {};
  return {space.is_known() ? excess(kHeadroom + bytes, space.free) : 0, space.device};
}

void Spool::spend_reserve() {
  const std::scoped_lock lock(mutex_);
  std::ignore = disk_.remove(reserve_path());  // If it stays, the commit fails again and says so.
  has_reserve_ = false;
}

}  // namespace strewfs
