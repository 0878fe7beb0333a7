#include "fs/volume/attributes.h"

#include <cerrno>

#include "fs/volume/acl.h"
#include "fs/volume/file_target.h"

namespace strewfs {
namespace {

bool is_acl(const std::string& name) {
  return name == Acl::kAccessName || name == Acl::kDefaultName;
}

Status check_namespace(const std::string& name) {
  // Kept free, so that a later version can give these names a meaning.
  if (name.starts_with("user.strewfs.") && name != kTargetXattr) return refuse(EOPNOTSUPP);
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name.starts_with(prefix)) return name.size() > prefix.size() ? Status{} : refuse(EINVAL);
  }
  return is_acl(name) ? Status{} : refuse(EOPNOTSUPP);
}

Status check_room(const View& view, const Xattr& added) {
  std::size_t names = added.name.size() + 1;
  std::size_t values = added.value.size();
  TRY(view.scan<Xattr>({added.inode, ""}, [&](const Xattr& other) {
    if (other.name == added.name) return true;
    names += other.name.size() + 1;
    values += other.value.size();
    return true;
  }));
  if (names > Attributes::kMostNameBytes || values > Attributes::kMostValueBytes) {
    return refuse(ENOSPC);
  }
  return {};
}

Status set_permissions(Transaction& transaction, Inode& inode, std::uint32_t permissions) {
  inode.mode = (inode.mode & S_IFMT) | (permissions & ALLPERMS);
  if (const auto stored = TRY(transaction.find<Xattr>({inode.id, Acl::kAccessName}))) {
    Acl acl = TRY(Acl::parse(stored->value));
    acl.set_permissions(permissions);
    transaction.put(Xattr{inode.id, Acl::kAccessName, acl.to_xattr()});
  }
  return {};
}

Status set_acl(Transaction& transaction, Inode& inode, const Xattr& xattr, bool keeps_set_gid) {
  const Acl acl = TRY(Acl::parse(xattr.value));
  if (xattr.name == Acl::kDefaultName) {
    if (!inode.is_directory()) return refuse(EACCES);
    transaction.put(xattr);
    return {};
  }
  inode.mode = (inode.mode & ~ACCESSPERMS) | acl.permissions();
  if (!keeps_set_gid) inode.mode &= ~S_ISGID;
  if (acl.is_minimal()) {
    transaction.erase(xattr);
  } else {
    transaction.put(xattr);
  }
  return {};
}

}  // namespace

Result<Inode> Attributes::change_inode(InodeId id, const Contents::Amend& change) {
  return catalog_.change([&](Transaction& transaction) -> Result<Inode> {
    Inode inode = TRY(transaction.inode(id));
    TRY(change(transaction, inode));
    inode.ctime = Timestamp::now();
    transaction.put(inode);
    return inode;
  });
}

Status Attributes::retarget(InodeId id, FileTarget target) {
  return catalog_.with_leases([&] { return contents_.retarget(id, target); });
}

Result<Inode> Attributes::get(InodeId id) {
  TRY(gate_.glance(id));
  return catalog_.read([&](const View& view) { return view.inode(id); });
}

Result<Inode> Attributes::update(InodeId id, const Update& update) {
  TRY(gate_.enter(update.size ? Gate::Need::nothing : Gate::Need::record));
  const auto amend = [&](Transaction& transaction, Inode& inode) -> Status {
    inode.uid = update.uid.value_or(inode.uid);
    inode.gid = update.gid.value_or(inode.gid);
    inode.atime = update.atime.value_or(inode.atime);
    inode.mtime = update.mtime.value_or(inode.mtime);
    return update.permissions ? set_permissions(transaction, inode, *update.permissions) : Status{};
  };
  if (!update.size) return change_inode(id, amend);
  return catalog_.with_leases([&] { return contents_.resize(id, *update.size, amend); });
}

Result<std::string> Attributes::get_xattr(InodeId id, const std::string& name) {
  if (name == kTargetXattr) {
    const FileTarget target = TRY(get(id)).target;
    if (target == 0) return refuse(ENODATA);
    return format_target(target);
  }
  // The kernel asks for security.capability at every write, and for ACLs on its way down a path.
  if (name.starts_with("user.")) TRY(gate_.glance(id));
  auto xattr = TRY(catalog_.read([&](const View& view) { return view.find<Xattr>({id, name}); }));
  if (xattr) return std::move(xattr->value);
  TRY(check_namespace(name));
  return refuse(ENODATA);
}

Result<std::vector<std::string>> Attributes::list_xattrs(InodeId id) {
  TRY(gate_.glance(id));
  std::vector<std::string> names;
  TRY(catalog_.read([&](const View& view) -> Status {
    if (TRY(view.find<Inode>({id})).value_or(Inode{}).target != 0) names.emplace_back(kTargetXattr);
    return view.scan<Xattr>({id, ""}, [&](const Xattr& xattr) {
      names.push_back(xattr.name);
      return true;
    });
  }));
  return names;
}

Status Attributes::set_xattr(const Xattr& xattr, SetXattr how, const InGroup& in_group) {
  TRY(check_namespace(xattr.name));
  TRY(gate_.enter(Gate::Need::space));
  const Inode before = TRY(get(xattr.inode));
  if (xattr.name == kTargetXattr) {
    const Result<FileTarget> target = parse_target(xattr.value);
    if (!target) return refuse(EINVAL);
    if (before.target != 0 && how == SetXattr::create) return refuse(EEXIST);
    if (before.target == 0 && how == SetXattr::replace) return refuse(ENODATA);
    return retarget(xattr.inode, *target);
  }
  const bool keeps_set_gid = (before.mode & S_ISGID) == 0 || in_group(before.gid);
  TRY(change_inode(xattr.inode, [&](Transaction& transaction, Inode& inode) -> Status {
    const bool exists = TRY(transaction.find<Xattr>(xattr.key())).has_value();
    if (exists && how == SetXattr::create) return refuse(EEXIST);
    if (!exists && how == SetXattr::replace) return refuse(ENODATA);
    TRY(check_room(transaction, xattr));
    if (is_acl(xattr.name)) return set_acl(transaction, inode, xattr, keeps_set_gid);
    transaction.put(xattr);
    return {};
  }));
  return {};
}

Status Attributes::remove_xattr(InodeId id, const std::string& name) {
  TRY(check_namespace(name));
  TRY(gate_.enter(Gate::Need::nothing));
  if (name == kTargetXattr) {
    return TRY(get(id)).target != 0 ? retarget(id, 0) : refuse(ENODATA);
  }
  TRY(change_inode(id, [&](Transaction& transaction, Inode& /*inode*/) -> Status {
    // As on other filesystems, removing an ACL that is not there succeeds.
    if (!TRY(transaction.find<Xattr>({id, name})) && !is_acl(name)) return refuse(ENODATA);
    transaction.erase(Xattr{id, name});
    return {};
  }));
  return {};
}

}  // namespace strewfs
