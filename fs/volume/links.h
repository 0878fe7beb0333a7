#pragma once

#include <cerrno>
#include <optional>

#include "fs/volume/tree.h"

// The steps that Tree's operations are made of.
namespace strewfs::links {

// What is at a name, if anything; fails unless the name could be made there.
inline Result<std::optional<Entry>> find(const View& view, const Tree::Name& at) {
  if (at.name.size() > Tree::kLongestName) return refuse(ENAMETOOLONG);
  if (at.name.empty() || at.name == "." || at.name == ".." ||
      at.name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) {
    return refuse(EINVAL);
  }
  if (auto entry = TRY(view.find<Entry>({at.parent, at.name}))) return entry;
  const Inode parent = TRY(view.inode(at.parent));
  if (!parent.is_directory()) return refuse(ENOTDIR);
  if (parent.links == 0) return refuse(ENOENT);
  return std::nullopt;
}

inline Result<Entry> existing(const View& view, const Tree::Name& at) {
  std::optional<Entry> entry = TRY(find(view, at));
  if (!entry) return refuse(ENOENT);
  return std::move(*entry);
}

// Marks a directory as changed, with `subdirectories` more or fewer.
inline Status touch_directory(Transaction& transaction, InodeId id, int subdirectories,
                              Timestamp now) {
  Inode directory = TRY(transaction.inode(id));
  directory.links += subdirectories;
  directory.mtime = directory.ctime = now;
  transaction.put(directory);
  return {};
}

// Puts both the entry and the inode.
inline Status attach(Transaction& transaction, const Tree::Name& at, std::uint64_t position,
                     Inode& inode, Timestamp now) {
  inode.parent = at.parent;
  inode.position = position;
  inode.ctime = now;
  transaction.put(inode);
  transaction.put(Entry{at.parent, at.name, inode.id, position});
  return touch_directory(transaction, at.parent, inode.is_directory() ? 1 : 0, now);
}

inline Status detach(Transaction& transaction, const Entry& entry, const Inode& inode,
                     Timestamp now) {
  transaction.erase(entry);
  return touch_directory(transaction, entry.parent, inode.is_directory() ? -1 : 0, now);
}

// Detaches for good, as unlink or rmdir does. True if that was the inode's last name.
inline Result<bool> drop(Transaction& transaction, const Entry& entry, bool directory,
                         Timestamp now) {
  Inode inode = TRY(transaction.inode(entry.inode));
  if (inode.is_directory() != directory) return refuse(directory ? ENOTDIR : EISDIR);
  bool empty = true;
  if (directory) {
    TRY(transaction.scan<ListedEntry>({inode.id, 0},
                                      [&](const ListedEntry&) { return empty = false; }));
  }
  if (!empty) return refuse(ENOTEMPTY);
  inode.links = directory ? 0 : inode.links - 1;
  inode.ctime = now;
  transaction.put(inode);
  TRY(detach(transaction, entry, inode, now));
  return inode.links == 0;
}

}  // namespace strewfs::links
