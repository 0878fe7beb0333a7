#include "fs/volume/exporter.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <filesystem>

#include "base/crypto.h"
#include "base/descriptor.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/volume/file_target.h"

namespace strewfs {
namespace {

Status check_call(long result, std::string_view action) {
  return result >= 0 ? Status{} : system_failure(errno, action);
}

Status write_all(int descriptor, std::uint64_t offset, Bytes bytes) {
  while (!bytes.empty()) {
    const ssize_t written = TEMP_FAILURE_RETRY(
        pwrite(descriptor, bytes.data(), bytes.size(), static_cast<off_t>(offset)));
    TRY(check_call(written, "cannot write it"));
    bytes = bytes.subspan(written);
    offset += written;
  }
  return {};
}

// Fails with EEXIST if anything is at `path`.
Status check_free(const std::string& path, std::string_view action) {
  struct stat facts{};
  if (lstat(path.c_str(), &facts) == 0) return system_failure(EEXIST, action);
  return errno == ENOENT ? Status{} : system_failure(errno, action);
}

// Never overwrites. FUSE and network filesystems may lack the flag that makes this atomic.
Status rename_to_new(const std::string& from, const std::string& to, std::string_view action) {
  if (renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), RENAME_NOREPLACE) == 0) return {};
  if (errno != EINVAL) return system_failure(errno, action);
  TRY(check_free(to, action));
  return check_call(rename(from.c_str(), to.c_str()), action);
}

}  // namespace

Result<Inode> Exporter::resolve(const std::string& path) {
  return catalog_.read([&](const View& view) -> Result<Inode> {
    Inode at = TRY(view.inode(kRootInode));
    for (const std::string name : std::filesystem::path(path).relative_path()) {
      if (name.empty() || name == ".") continue;
      const auto entry =
          name == ".." ? Entry{.inode = at.parent} : TRY(view.find<Entry>({at.id, name}));
      if (!entry) {
        return fail(Fault::not_found,
                    "the volume has no {} in {}. Paths start at the volume's root.", quote(name),
                    quote(view.path_of(at.id)));
      }
      at = TRY(view.inode(entry->inode));
    }
    return at;
  });
}

void Exporter::note(const Status& outcome, const std::string& target) {
  if (outcome) return;
  ++tally_.failures;
  log::error("{}", outcome.error().within(quote(target)).message);
}

void Exporter::copy(const Inode& inode, const std::string& target) {
  if (const auto first = linked_.find(inode.id); first != linked_.end()) {
    note(check_call(link(first->second.c_str(), target.c_str()), "cannot link it"), target);
    return;
  }
  Status copied = make(inode, target);
  if (copied) {
    ++tally_.files;
    if (inode.is_directory()) copy_children(inode.id, target);
    if (!inode.is_directory() && inode.links > 1) linked_[inode.id] = target;
    copied = copy_attributes(inode, target);
  }
  note(copied, target);
  if (progress_) progress_(tally_);
}

void Exporter::copy_children(InodeId directory, const std::string& target) {
  constexpr std::size_t kListedAtOnce = 1024;
  for (std::uint64_t after = 0;;) {
    std::vector<ListedEntry> entries;
    const Status listed = catalog_.read([&](const View& view) {
      return view.scan<ListedEntry>({directory, after}, [&](const ListedEntry& entry) {
        entries.push_back(entry);
        return entries.size() < kListedAtOnce;
      });
    });
    note(listed, target);
    if (!listed || entries.empty()) return;
    for (const ListedEntry& entry : entries) {
      const std::string path = target + "/" + entry.name;
      const Result<Inode> inode =
          catalog_.read([&](const View& view) { return view.inode(entry.inode); });
      if (inode) {
        copy(*inode, path);
      } else {
        note(Failure(inode.error()), path);
      }
    }
    after = entries.back().position;
  }
}

Status Exporter::make(const Inode& inode, const std::string& target) {
  constexpr const char* kAction = "cannot make it";
  const char* path = target.c_str();
  if (inode.is_directory()) return check_call(mkdir(path, S_IRWXU), kAction);
  if (S_ISLNK(inode.mode)) return check_call(symlink(inode.symlink.c_str(), path), kAction);
  if (!S_ISREG(inode.mode))
    return check_call(mknod(path, inode.mode & S_IFMT, inode.device), kAction);

  // The file gets its name only when it is whole. Removing it after a failure would not do: when an
  // upload fails, rclone leaves an empty file on the remote that its mount cannot remove.
  TRY(check_free(target, kAction));
  const std::string draft = std::filesystem::path(target).replace_filename(
      fmt::format("strewfs-{:016x}.partial", random_number()));
  Descriptor file(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  TRY(check_call(file.get(), kAction));
  Status copied = copy_bytes(inode, file.get());
  if (!file.close() && copied) copied = system_failure(errno, "cannot finish writing it");
  const Status named = rename_to_new(draft, copied ? target : target + ".partial", kAction);
  if (!named) unlink(draft.c_str());
  return copied ? named : copied;
}

Status Exporter::copy_bytes(const Inode& file, int descriptor) {
  Buffer buffer(kMiB);
  Status whole;
  for (std::uint64_t offset = 0; offset < file.size;) {
    const Result<std::uint64_t> data = contents_.seek(file.id, offset, Contents::Seek::data);
    if (!data && data.error().code == ENXIO) break;
    offset = TRY(data);
    for (const std::uint64_t end = TRY(contents_.seek(file.id, offset, Contents::Seek::hole));
         offset < end;) {
      const MutableBytes part = buffer.bytes().first(std::min(buffer.size(), end - offset));
      // What cannot be read stays a hole, and the rest is still worth having.
      if (const auto size = contents_.read(file.id, offset, part)) {
        TRY(write_all(descriptor, offset, part.first(*size)));
        tally_.bytes += *size;
      } else if (whole) {
        whole = Failure(size.error());
      }
      offset += part.size();
      if (progress_) progress_(tally_);
    }
  }
  TRY(check_call(ftruncate(descriptor, static_cast<off_t>(file.size)), "cannot set its size"));
  return whole;
}

Status Exporter::copy_attributes(const Inode& inode, const std::string& target) {
  const char* path = target.c_str();
  const bool root = geteuid() == 0;
  if (root) TRY(check_call(lchown(path, inode.uid, inode.gid), "cannot set its owner"));
  std::vector<Xattr> xattrs;
  if (inode.target != 0) xattrs.push_back({inode.id, kTargetXattr, format_target(inode.target)});
  TRY(catalog_.read([&](const View& view) {
    return view.scan<Xattr>({inode.id, ""}, [&](const Xattr& xattr) {
      xattrs.push_back(xattr);
      return true;
    });
  }));
  for (const Xattr& xattr : xattrs) {
    if (lsetxattr(path, xattr.name.c_str(), xattr.value.data(), xattr.value.size(), 0) == 0)
      continue;
    const Error why = system_failure(errno, "cannot set " + quote(xattr.name)).error();
    log::warning("{}", why.within(quote(target)).message);
  }
  // Set-id bits would mean the wrong user where the owner could not be kept.
  const std::uint32_t kept = root ? ALLPERMS : ACCESSPERMS | S_ISVTX;
  if (!S_ISLNK(inode.mode)) TRY(check_call(chmod(path, inode.mode & kept), "cannot set its mode"));
  const std::array<timespec, 2> times{{{inode.atime.seconds, inode.atime.nanoseconds},
                                       {inode.mtime.seconds, inode.mtime.nanoseconds}}};
  return check_call(utimensat(AT_FDCWD, path, times.data(), AT_SYMLINK_NOFOLLOW),
                    "cannot set its times");
}

}  // namespace strewfs
