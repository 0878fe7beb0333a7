#include "base/disk.h"

#include "base/crypto.h"
#include "base/text.h"

namespace strewfs {
namespace {

Status write_new_file(Disk& disk, const std::string& path, Bytes bytes) {
  const auto file = TRY(disk.open(path, Disk::Mode::create));
  Status written = file->write(0, bytes);
  if (written) written = file->sync();
  // It is closed before it is removed, since closing may be what uploads it.
  if (const Status closed = file->close(); written) written = closed;
  if (!written) std::ignore = disk.remove(path);  // The first failure is the one to report.
  return written;
}

}  // namespace

std::string parent_of(const std::string& path) {
  const std::size_t slash = path.rfind('/');
  require(slash != std::string::npos, "an absolute path");
  return path.substr(0, std::max<std::size_t>(slash, 1));
}

Status Disk::make_folders(const std::string& path) {
  Status made = make_folder(path);
  if (!made && made.error().fault == Fault::not_found) {
    TRY(make_folders(parent_of(path)));
    made = make_folder(path);
  }
  if (made) return sync_folder(parent_of(path));
  return made.error().fault == Fault::exists ? Status{} : made;
}

Status Disk::create_file(const std::string& path, Bytes bytes) {
  TRY(write_new_file(*this, path, bytes));
  return sync_folder(parent_of(path));
}

std::string draft_of(const std::string& path) {
  return fmt::format("{}.{}.tmp", path, to_hex(random_id()).substr(0, 8));
}

Status Disk::replace_file(const std::string& path, Bytes bytes) {
  const std::string draft = draft_of(path);
  TRY(write_new_file(*this, draft, bytes));
  if (Status renamed = rename(draft, path); !renamed) {
    std::ignore = remove(draft);  // The first failure is the one to report.
    return renamed;
  }
  return sync_folder(parent_of(path));
}

Result<Buffer> Disk::read_file(const std::string& path, std::uint64_t offset,
                               std::uint64_t length) {
  return TRY(open(path, Mode::read))->read(offset, length);
}

}  // namespace strewfs
