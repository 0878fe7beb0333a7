#include "fs/volume/tree.h"

#include "fs/volume/acl.h"
#include "fs/volume/links.h"

namespace strewfs {
namespace {

constexpr std::uint32_t kMostLinks = INT32_MAX;

// Gives a new inode what comes from its directory: the group, the target, and either ACLs or the
// umask.
Status inherit(Transaction& transaction, InodeId parent_id, std::uint32_t umask, Inode& inode) {
  const Inode parent = TRY(transaction.inode(parent_id));
  if ((parent.mode & S_ISGID) != 0) {
    inode.gid = parent.gid;
    if (inode.is_directory()) inode.mode |= S_ISGID;
  }
  if (S_ISREG(inode.mode) || inode.is_directory()) inode.target = parent.target;
  if (S_ISLNK(inode.mode)) return {};
  const auto handed_down = TRY(transaction.find<Xattr>({parent_id, Acl::kDefaultName}));
  if (!handed_down) {
    inode.mode &= ~(umask & ACCESSPERMS);
    return {};
  }
  Acl acl = TRY(Acl::parse(handed_down->value));
  inode.mode &= acl.permissions() | ~ACCESSPERMS;
  acl.set_permissions(inode.mode);
  if (!acl.is_minimal()) transaction.put(Xattr{inode.id, Acl::kAccessName, acl.to_xattr()});
  if (inode.is_directory()) transaction.put(Xattr{inode.id, Acl::kDefaultName, handed_down->value});
  return {};
}

}  // namespace

Result<Inode> Tree::lookup(const Name& at) {
  const auto find = [&](const View& view) -> Result<Inode> {
    Inode inode = TRY(view.inode(TRY(links::existing(view, at)).inode));
    references_.hold(inode.id);
    return inode;
  };
  TRY(gate_.glance(at.parent));
  Result<Inode> found = catalog_.read(find);
  if (found || found.error().code != ENOENT || !gate_.is_shared()) return found;
  TRY(gate_.freshen(at.parent));
  return catalog_.read(find);
}

Result<Tree::Listing> Tree::open_directory(InodeId id) {
  TRY(gate_.freshen(id));
  return Listing{id};
}

template <typename Change>
Result<Inode> Tree::change_and_hold(const Change& change) {
  return catalog_.change(change, [&](const Result<Inode>& inode) { references_.hold(inode->id); });
}

Result<Inode> Tree::create(const Name& at, const NewNode& node, const Caller& caller) {
  TRY(gate_.enter(Gate::Need::space));
  const InodeId id = catalog_.new_id(IdSeries::inodes);
  return change_and_hold([&](Transaction& transaction) -> Result<Inode> {
    if (TRY(links::find(transaction, at))) return refuse(EEXIST);
    const Timestamp now = Timestamp::now();
    Inode inode{.id = id,
                .mode = node.mode,
                .uid = caller.uid,
                .gid = caller.gid,
                .links = S_ISDIR(node.mode) ? 2U : 1U,
                .device = node.device,
                .size = node.symlink.size(),
                .atime = now,
                .mtime = now,
                .symlink = node.symlink};
    TRY(inherit(transaction, at.parent, caller.umask, inode));
    TRY(links::attach(transaction, at, id, inode, now));
    return inode;
  });
}

Result<Inode> Tree::link(InodeId id, const Name& at) {
  TRY(gate_.enter(Gate::Need::space));
  const std::uint64_t position = catalog_.new_id(IdSeries::inodes);
  return change_and_hold([&](Transaction& transaction) -> Result<Inode> {
    if (TRY(links::find(transaction, at))) return refuse(EEXIST);
    Inode inode = TRY(transaction.inode(id));
    if (inode.is_directory()) return refuse(EPERM);
    if (inode.links == 0) return refuse(ENOENT);
    if (inode.links++ == kMostLinks) return refuse(EMLINK);
    TRY(links::attach(transaction, at, position, inode, Timestamp::now()));
    return inode;
  });
}

Status Tree::remove(const Name& at, bool directory) {
  TRY(gate_.enter(Gate::Need::nothing));
  InodeId id = 0;
  const bool was_last = TRY(catalog_.change([&](Transaction& transaction) -> Result<bool> {
    const Entry entry = TRY(links::existing(transaction, at));
    id = entry.inode;
    return links::drop(transaction, entry, directory, Timestamp::now());
  }));
  if (was_last) references_.orphan(id);
  return {};
}

Status Tree::list(Listing& listing, std::uint64_t offset, bool take_references, const Emit& emit) {
  if (offset == 0) listing.horizon = catalog_.next_id(IdSeries::inodes);
  return catalog_.read([&](const View& view) -> Status {
    const Inode directory = TRY(view.inode(listing.directory));
    if (!directory.is_directory()) return refuse(ENOTDIR);
    if (offset < 1 && !emit(".", directory, 1)) return {};
    if (offset < 2 && !emit("..", Inode{.id = directory.parent, .mode = S_IFDIR}, 2)) return {};
    Status found;
    TRY(view.scan<ListedEntry>({directory.id, offset}, [&](const ListedEntry& entry) {
      // Past this machine's own ids come those of others.
      if (entry.position >= listing.horizon && entry.position < catalog_.id_limit()) {
        return gate_.is_shared();
      }
      const Result<Inode> inode = view.inode(entry.inode);
      if (!inode) found = Failure(inode.error());
      if (!inode || !emit(entry.name, *inode, entry.position)) return false;
      if (take_references) references_.hold(entry.inode);
      return true;
    }));
    return found;
  });
}

}  // namespace strewfs
