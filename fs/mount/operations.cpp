#include "fs/mount/operations.h"

#include <sys/utsname.h>
#include <sys/xattr.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>

#include "fs/mount/locking.h"
#include "fs/mount/serving.h"
#include "fs/volume/report.h"

namespace strewfs {
namespace {

constexpr unsigned kBlock = 4096;

bool is_clustered(fuse_req_t request) { return context_of(request).volume->is_clustered(); }

References& references_of(fuse_req_t request) {
  return context_of(request).volume->continuity().references;
}

// Where every change passes through this kernel, what it has cached stays true.
double cache_seconds(fuse_req_t request) {
  return context_of(request).follows || is_clustered(request) ? 1 : 86400;
}

Caller caller_of(fuse_req_t request) {
  const fuse_ctx* context = fuse_req_ctx(request);
  return {context->uid, context->gid, context->umask, static_cast<std::uint32_t>(context->pid)};
}

bool is_in_group(fuse_req_t request, gid_t group) {
  if (fuse_req_ctx(request)->uid == 0 || fuse_req_ctx(request)->gid == group) return true;
  std::vector<gid_t> groups(NGROUPS_MAX);
  groups.resize(
      std::clamp(fuse_req_getgroups(request, NGROUPS_MAX, groups.data()), 0, NGROUPS_MAX));
  return std::ranges::find(groups, group) != groups.end();
}

timespec to_timespec(Timestamp time) { return {time.seconds, time.nanoseconds}; }

struct stat to_stat(const Inode& inode) {
  struct stat facts{};
  facts.st_ino = inode.id;
  facts.st_mode = inode.mode;
  facts.st_nlink = inode.links;
  facts.st_uid = inode.uid;
  facts.st_gid = inode.gid;
  facts.st_rdev = inode.device;
  facts.st_size = static_cast<off_t>(inode.is_directory() ? kBlock : inode.size);
  facts.st_blksize = 128 * kKiB;
  facts.st_blocks = static_cast<blkcnt_t>(divide_up(inode.allocated, 512));
  facts.st_atim = to_timespec(inode.atime);
  facts.st_mtim = to_timespec(inode.mtime);
  facts.st_ctim = to_timespec(inode.ctime);
  return facts;
}

// Inode numbers are never used twice, so every generation is zero.
fuse_entry_param to_entry(fuse_req_t request, const Inode& inode) {
  fuse_entry_param entry{inode.id, 0, to_stat(inode), cache_seconds(request),
                         cache_seconds(request)};
  if (is_clustered(request)) {
    // A name cannot be taken back without a lock of the kernel's, on which a daemon that is killed
    // would hang; and an inode that the kernel is just learning of cannot be invalidated.
    entry.entry_timeout = 0;
    if (!inode.is_directory()) entry.attr_timeout = 0;
  }
  return entry;
}

Status reply_entry(fuse_req_t request, Volume& volume, const Result<Inode>& inode,
                   const fuse_file_info* opened = nullptr) {
  if (!inode) return Failure(inode.error());
  const fuse_entry_param entry = to_entry(request, *inode);
  const int lost = opened != nullptr ? fuse_reply_create(request, &entry, opened)
                                     : fuse_reply_entry(request, &entry);
  if (lost != 0) volume.references().release(inode->id, 1);
  if (lost != 0 && opened != nullptr) volume.handles().close(inode->id);
  return {};
}

Status reply_attributes(fuse_req_t request, const Result<Inode>& inode) {
  if (!inode) return Failure(inode.error());
  const struct stat facts = to_stat(*inode);
  fuse_reply_attr(request, &facts, cache_seconds(request));
  return {};
}

Status check_handle(Volume& volume, InodeId id, const fuse_file_info* file) {
  return file != nullptr ? volume.handles().check(id, file->fh) : Status{};
}

// The kernel may not know where the file ends, so what is appended passes its pages by.
void share(fuse_file_info& file, Handle handle) {
  file.fh = handle;
  file.direct_io = (file.flags & O_APPEND) != 0 ? 1 : 0;
}

Status reply_xattr(fuse_req_t request, const std::string& bytes, std::size_t room) {
  if (room != 0 && bytes.size() > room) return refuse(ERANGE);
  if (room == 0) {
    fuse_reply_xattr(request, bytes.size());
  } else {
    fuse_reply_buf(request, bytes.data(), bytes.size());
  }
  return {};
}

// Before Linux 6.18.3, reclaim can deadlock with the read-ahead of a file that was opened so.
bool can_open_alone(const fuse_conn_info& connection) {
  utsname system{};
  return (connection.capable & FUSE_CAP_NO_OPEN_SUPPORT) != 0 && uname(&system) == 0 &&
         strverscmp(system.release, "6.18.3") >= 0;
}

void init(void* context, fuse_conn_info* connection) {
  connection->want |=
      connection->capable & (FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_CACHE_SYMLINKS);
  // The kernel then truncates and clears set-id bits through setattr, and keeps its pages when our
  // own writes change a file's mtime.
  connection->want &=
      ~(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_AUTO_INVAL_DATA);
  auto& mount = *static_cast<MountContext*>(context);
  mount.opens_alone = mount.opens_alone && can_open_alone(*connection);
  if (!mount.volume->is_clustered()) {
    connection->want &= ~(FUSE_CAP_POSIX_LOCKS | FUSE_CAP_FLOCK_LOCKS);
  }
  if (mount.follows || mount.volume->is_clustered()) {
    connection->want |= connection->capable & FUSE_CAP_AUTO_INVAL_DATA;
  }
  connection->max_background = 32;  // Well below the threads, so that read-ahead cannot take all.
  connection->congestion_threshold = 24;
  connection->max_readahead = kKernelReadAhead;
}

void lookup(fuse_req_t request, fuse_ino_t parent, const char* name) {
  serve(request, [&](Volume& volume) -> Status {
    const Result<Inode> found = volume.tree().lookup({parent, name});
    if (found || found.error().code != ENOENT) return reply_entry(request, volume, found);
    const fuse_entry_param absent =
        to_entry(request, {});  // Inode zero: the kernel may remember that.
    fuse_reply_entry(request, &absent);
    return {};
  });
}

void forget(fuse_req_t request, fuse_ino_t id, std::uint64_t count) {
  references_of(request).release(id, count);
  fuse_reply_none(request);
}

void forget_multi(fuse_req_t request, std::size_t count, fuse_forget_data* inodes) {
  for (const fuse_forget_data& inode : std::span(inodes, count)) {
    references_of(request).release(inode.ino, inode.nlookup);
  }
  fuse_reply_none(request);
}

void getattr(fuse_req_t request, fuse_ino_t id, fuse_file_info* /*file*/) {
  serve(request,
        [&](Volume& volume) { return reply_attributes(request, volume.attributes().get(id)); });
}

void setattr(fuse_req_t request, fuse_ino_t id, struct stat* wanted, int which,
             fuse_file_info* file) {
  const auto has = [&](int flag) { return (which & flag) != 0; };
  const Timestamp now = Timestamp::now();
  const auto time = [&](timespec given, int now_flag) {
    return has(now_flag) ? now : Timestamp{given.tv_sec, static_cast<std::uint32_t>(given.tv_nsec)};
  };
  Attributes::Update update;
  if (has(FUSE_SET_ATTR_MODE)) update.permissions = wanted->st_mode;
  if (has(FUSE_SET_ATTR_UID)) update.uid = wanted->st_uid;
  if (has(FUSE_SET_ATTR_GID)) update.gid = wanted->st_gid;
  if (has(FUSE_SET_ATTR_SIZE)) update.size = wanted->st_size;
  if (has(FUSE_SET_ATTR_ATIME)) update.atime = time(wanted->st_atim, FUSE_SET_ATTR_ATIME_NOW);
  if (has(FUSE_SET_ATTR_MTIME)) update.mtime = time(wanted->st_mtim, FUSE_SET_ATTR_MTIME_NOW);
  serve(request, [&](Volume& volume) -> Status {
    if (update.size) TRY(check_handle(volume, id, file));
    return reply_attributes(request, volume.attributes().update(id, update));
  });
}

void readlink(fuse_req_t request, fuse_ino_t id) {
  serve(request, [&](Volume& volume) -> Status {
    fuse_reply_readlink(request, TRY(volume.attributes().get(id)).symlink.c_str());
    return {};
  });
}

void make_node(fuse_req_t request, const Tree::Name& at, const Tree::NewNode& node,
               const fuse_file_info* opened = nullptr) {
  serve(request, [&](Volume& volume) {
    return reply_entry(request, volume, volume.tree().create(at, node, caller_of(request)), opened);
  });
}

void mknod(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
  make_node(request, {parent, name}, {.mode = mode, .device = device});
}

void mkdir(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode) {
  make_node(request, {parent, name}, {.mode = S_IFDIR | mode});
}

void symlink(fuse_req_t request, const char* target, fuse_ino_t parent, const char* name) {
  make_node(request, {parent, name}, {.mode = S_IFLNK | ACCESSPERMS, .symlink = target});
}

void create(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode,
            fuse_file_info* file) {
  file->keep_cache = 1;
  if (!is_clustered(request)) {
    make_node(request, {parent, name}, {.mode = S_IFREG | mode}, file);
    return;
  }
  serve(request, [&](Volume& volume) -> Status {
    const auto [inode, handle] = TRY(volume.open_files().create(
        {parent, name}, S_IFREG | mode, (file->flags & O_EXCL) != 0, caller_of(request)));
    share(*file, handle);
    return reply_entry(request, volume, inode, file);
  });
}

void link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char* name) {
  serve(request, [&](Volume& volume) {
    return reply_entry(request, volume, volume.tree().link(id, {parent, name}));
  });
}

void unlink(fuse_req_t request, fuse_ino_t parent, const char* name) {
  acknowledge(request, [&](Volume& volume) { return volume.tree().unlink({parent, name}); });
}

void rmdir(fuse_req_t request, fuse_ino_t parent, const char* name) {
  acknowledge(request,
              [&](Volume& volume) { return volume.tree().remove_directory({parent, name}); });
}

void rename(fuse_req_t request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
            const char* new_name, unsigned flags) {
  acknowledge(request, [&](Volume& volume) -> Status {
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE) return refuse(EINVAL);
    auto how = Tree::Rename::replace;
    if (flags == RENAME_NOREPLACE) how = Tree::Rename::no_replace;
    if (flags == RENAME_EXCHANGE) how = Tree::Rename::exchange;
    return volume.tree().rename({parent, name}, {new_parent, new_name}, how);
  });
}

void open(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  serve(request, [&](Volume& volume) -> Status {
    // The kernel then opens and closes files by itself, and keeps their pages.
    if (context_of(request).opens_alone) return refuse(ENOSYS);
    if ((file->flags & O_ACCMODE) != O_RDONLY && !volume.writable()) return refuse(EROFS);
    file->keep_cache = volume.follows() || is_clustered(request) ? 0 : 1;
    if (is_clustered(request)) share(*file, TRY(volume.open_files().open(id, caller_of(request))));
    if (fuse_reply_open(request, file) != 0) volume.handles().close(id);
    return {};
  });
}

void read(fuse_req_t request, fuse_ino_t id, std::size_t size, off_t offset,
          fuse_file_info* /*file*/) {
  serve(request, [&](Volume& volume) -> Status {
    Buffer buffer(size);
    const std::size_t filled = TRY(volume.files().read(id, offset, buffer.bytes()));
    fuse_reply_buf(request, reinterpret_cast<const char*>(buffer.data()), filled);
    return {};
  });
}

void write(fuse_req_t request, fuse_ino_t id, const char* data, std::size_t size, off_t offset,
           fuse_file_info* file) {
  const bool appends =
      is_clustered(request) && (file->flags & O_APPEND) != 0 && file->writepage == 0;
  serve(request, [&](Volume& volume) -> Status {
    TRY(check_handle(volume, id, file));
    const Bytes bytes = bytes_of({data, size});
    TRY(appends ? volume.files().append(id, bytes) : volume.files().write(id, offset, bytes));
    fuse_reply_write(request, size);
    return {};
  });
}

void release(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  context_of(request).volume->continuity().handles.close(id);
  acknowledge(request, [&](Volume& volume) -> Status {
    if (is_clustered(request)) TRY(volume.open_files().unlock_handle(id, file->fh));
    return volume.files().closed(id);
  });
}

void fsync(fuse_req_t request, fuse_ino_t id, int /*data_only*/, fuse_file_info* file) {
  acknowledge(request, [&](Volume& volume) -> Status {
    TRY(volume.fsync(file->fh));
    return check_handle(volume, id, file);
  });
}

OpenDirectories& directories_of(fuse_req_t request) { return context_of(request).directories; }

void opendir(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  serve(request, [&](Volume& volume) -> Status {
    const Tree::Listing listing = TRY(volume.tree().open_directory(id));
    const Handle handle = is_clustered(request) ? volume.handles().open_directory() : 0;
    OpenDirectories& directories = directories_of(request);  // The reply frees the request.
    file->fh = directories.add({listing, handle});
    if (fuse_reply_open(request, file) != 0) directories.remove(file->fh);
    return {};
  });
}

void releasedir(fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file) {
  directories_of(request).remove(file->fh);
  fuse_reply_err(request, 0);
}

void fsyncdir(fuse_req_t request, fuse_ino_t /*id*/, int /*data_only*/, fuse_file_info* file) {
  acknowledge(request, [&](Volume& volume) {
    return volume.fsync(directories_of(request).at(file->fh).handle);
  });
}

template <bool kPlus>
void readdir(fuse_req_t request, fuse_ino_t /*id*/, std::size_t size, off_t offset,
             fuse_file_info* file) {
  serve(request, [&](Volume& volume) -> Status {
    std::string reply(size, '\0');
    std::size_t used = 0;
    const auto emit = [&](const std::string& name, const Inode& inode, std::uint64_t next) {
      fuse_entry_param entry = to_entry(request, inode);
      if (name == "." || name == "..") entry.ino = 0;
      const auto resume = static_cast<off_t>(next);
      const std::size_t needed = kPlus ? fuse_add_direntry_plus(request, &reply[used], size - used,
                                                                name.c_str(), &entry, resume)
                                       : fuse_add_direntry(request, &reply[used], size - used,
                                                           name.c_str(), &entry.attr, resume);
      if (needed > size - used) return false;
      used += needed;
      return true;
    };
    Tree::Listing& listing = directories_of(request).at(file->fh).listing;
    // What was listed before a failure is referenced, so it is sent; the next call fails again.
    const Status listed = volume.tree().list(listing, offset, kPlus, emit);
    if (used == 0) TRY(listed);
    fuse_reply_buf(request, reply.data(), used);
    return {};
  });
}

void statfs(fuse_req_t request, fuse_ino_t /*id*/) {
  serve(request, [&](Volume& volume) -> Status {
    const SpaceReport space = TRY(report_space(volume));
    struct statvfs facts{};
    facts.f_bsize = facts.f_frsize = kBlock;
    // Programs that look before they copy must see the room that history would give up for them.
    facts.f_bavail = (space.free_bytes + space.yielding_bytes) / kBlock;
    // The other dead bytes are not in use, but cannot be written to either.
    facts.f_bfree = facts.f_bavail + ((space.dead_bytes - space.yielding_bytes) / kBlock);
    facts.f_blocks = facts.f_bfree + divide_up(space.live_bytes, kBlock);
    // There is no table of inodes to run out of; an empty file takes about this much catalog.
    facts.f_ffree = facts.f_favail = (space.free_bytes + space.yielding_bytes) / 256;
    facts.f_files = space.inodes + facts.f_ffree;
    facts.f_namemax = Tree::kLongestName;
    fuse_reply_statfs(request, &facts);
    return {};
  });
}

void setxattr(fuse_req_t request, fuse_ino_t id, const char* name, const char* value,
              std::size_t size, int flags) {
  auto how = Attributes::SetXattr::either;
  if ((flags & XATTR_CREATE) != 0) how = Attributes::SetXattr::create;
  if ((flags & XATTR_REPLACE) != 0) how = Attributes::SetXattr::replace;
  acknowledge(request, [&](Volume& volume) {
    return volume.attributes().set_xattr({id, name, {value, size}}, how,
                                         [&](gid_t group) { return is_in_group(request, group); });
  });
}

void getxattr(fuse_req_t request, fuse_ino_t id, const char* name, std::size_t room) {
  serve(request, [&](Volume& volume) -> Status {
    const Result<std::string> value = volume.attributes().get_xattr(id, name);
    // SELinux does not label FUSE files. Told so once, `ls -l` stops asking for every file.
    if (!value && value.error().code == ENODATA && name == std::string_view("security.selinux")) {
      return refuse(EOPNOTSUPP);
    }
    return reply_xattr(request, TRY(value), room);
  });
}

void listxattr(fuse_req_t request, fuse_ino_t id, std::size_t room) {
  serve(request, [&](Volume& volume) -> Status {
    std::string names;
    for (const std::string& name : TRY(volume.attributes().list_xattrs(id))) {
      if (!name.starts_with("trusted.") || fuse_req_ctx(request)->uid == 0) names += name + '\0';
    }
    return reply_xattr(request, names, room);
  });
}

void removexattr(fuse_req_t request, fuse_ino_t id, const char* name) {
  acknowledge(request, [&](Volume& volume) { return volume.attributes().remove_xattr(id, name); });
}

void fallocate(fuse_req_t request, fuse_ino_t id, int mode, off_t offset, off_t length,
               fuse_file_info* file) {
  acknowledge(request, [&](Volume& volume) -> Status {
    TRY(check_handle(volume, id, file));
    return volume.files().allocate(TRY(volume.attributes().get(id)), mode, offset, length);
  });
}

void copy_file_range(fuse_req_t request, fuse_ino_t source, off_t source_offset,
                     fuse_file_info* /*source_file*/, fuse_ino_t target, off_t target_offset,
                     fuse_file_info* target_file, std::size_t length, int flags) {
  serve(request, [&](Volume& volume) -> Status {
    if (flags != 0) return refuse(EINVAL);
    TRY(check_handle(volume, target, target_file));
    length = std::min(length, kGiB);  // The reply has 32 bits for the count.
    fuse_reply_write(
        request, TRY(volume.files().copy(source, source_offset, target, target_offset, length)));
    return {};
  });
}

void lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence, fuse_file_info* /*file*/) {
  serve(request, [&](Volume& volume) -> Status {
    if (whence != SEEK_DATA && whence != SEEK_HOLE) return refuse(EINVAL);
    const auto what = whence == SEEK_DATA ? Contents::Seek::data : Contents::Seek::hole;
    fuse_reply_lseek(request, static_cast<off_t>(TRY(volume.files().seek(id, offset, what))));
    return {};
  });
}

}  // namespace

const fuse_lowlevel_ops& fuse_operations() {
  static const fuse_lowlevel_ops operations{
      .init = init,
      .lookup = lookup,
      .forget = forget,
      .getattr = getattr,
      .setattr = setattr,
      .readlink = readlink,
      .mknod = mknod,
      .mkdir = mkdir,
      .unlink = unlink,
      .rmdir = rmdir,
      .symlink = symlink,
      .rename = rename,
      .link = link,
      .open = open,
      .read = read,
      .write = write,
      .flush = locking::flush,
      .release = release,
      .fsync = fsync,
      .opendir = opendir,
      .readdir = readdir<false>,
      .releasedir = releasedir,
      .fsyncdir = fsyncdir,
      .statfs = statfs,
      .setxattr = setxattr,
      .getxattr = getxattr,
      .listxattr = listxattr,
      .removexattr = removexattr,
      .create = create,
      .getlk = locking::test,
      .setlk = locking::set,
      .forget_multi = forget_multi,
      .flock = locking::set_whole,
      .fallocate = fallocate,
      .readdirplus = readdir<true>,
      .copy_file_range = copy_file_range,
      .lseek = lseek,
  };
  return operations;
}

}  // namespace strewfs
