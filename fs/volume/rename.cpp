#include "fs/volume/links.h"
#include "fs/volume/tree.h"

namespace strewfs {
namespace {

// EINVAL if moving `moved` into `directory` would make a loop.
Status check_outside(const View& view, const Inode& moved, InodeId directory) {
  if (!moved.is_directory() || directory == moved.parent) return {};
  for (InodeId above = directory; above != kRootInode; above = TRY(view.inode(above)).parent) {
    if (above == moved.id) return refuse(EINVAL);
  }
  return {};
}

}  // namespace

Status Tree::rename(const Name& from, const Name& to, Rename how) {
  TRY(gate_.enter(Gate::Need::record));
  const std::uint64_t new_position = catalog_.new_id(IdSeries::inodes);
  std::optional<InodeId> orphan;
  TRY(catalog_.change([&](Transaction& transaction) -> Status {
    orphan.reset();
    const Entry source = TRY(links::existing(transaction, from));
    const std::optional<Entry> target = TRY(links::find(transaction, to));
    if (target && how == Rename::no_replace) return refuse(EEXIST);
    if (!target && how == Rename::exchange) return refuse(ENOENT);
    if (target && target->inode == source.inode) return {};

    const Timestamp now = Timestamp::now();
    Inode moved = TRY(transaction.inode(source.inode));
    TRY(check_outside(transaction, moved, to.parent));
    if (target && how == Rename::replace &&
        TRY(links::drop(transaction, *target, moved.is_directory(), now))) {
      orphan = target->inode;
    }
    TRY(links::detach(transaction, source, moved, now));
    if (target && how == Rename::exchange) {
      Inode other = TRY(transaction.inode(target->inode));
      TRY(check_outside(transaction, other, from.parent));
      TRY(links::detach(transaction, *target, other, now));
      TRY(links::attach(transaction, from, source.position, other, now));
    }
    // A name that stays keeps its position, so that a listing under way shows it exactly once.
    return links::attach(transaction, to, target ? target->position : new_position, moved, now);
  }));
  if (orphan) references_.orphan(*orphan);
  return {};
}

}  // namespace strewfs
