#include "fs/volume/open_files.h"

namespace strewfs {

Result<Handle> OpenFiles::open(InodeId file, const Caller& caller) {
  const auto inode = [&] {
    return catalog_.read([&](const View& view) { return view.inode(file); });
  };
  const bool is_retry = handles_.take_retry(caller.thread);
  const Result<Inode> before = inode();
  TRY(gate_.freshen(file));
  const Handle handle = handles_.open(file);  // First, so that it is not erased after the look.
  const Result<Inode> after = inode();
  const bool has_moved = !before || !after || after->links < std::max(before->links, 1U) ||
                         after->position != before->position;
  if (after && (is_retry || !has_moved)) return handle;
  handles_.close(file);
  handles_.expect_retry(caller.thread);
  return after ? refuse(ESTALE) : Failure(after.error());
}

Result<std::pair<Inode, Handle>> OpenFiles::create(const Tree::Name& at, std::uint32_t mode,
                                                   bool exclusive, const Caller& caller) {
  std::ignore = handles_.take_retry(caller.thread);
  const Result<Inode> made = tree_.create(at, {.mode = mode}, caller);
  if (made) return std::pair(*made, handles_.open(made->id));
  if (exclusive || made.error().fault != Fault::posix || made.error().code != EEXIST) {
    return Failure(made.error());
  }
  handles_.expect_retry(caller.thread);
  return refuse(ESTALE);
}

Status OpenFiles::lock(InodeId file, const Lock& lock, bool wait) {
  const std::vector<Lock> before = locks_.own_locks(file);
  TRY(locks_.set(file, lock, wait));
  if (lock.type == Lock::Type::none) return {};
  Status fresh = gate_.freshen(file);
  if (!fresh) TRY(locks_.take_back(file, lock, before));
  return fresh;
}

Result<std::optional<OpenFiles::Lock>> OpenFiles::test_lock(InodeId file, const Lock& lock) {
  return locks_.test(file, lock);
}

Status OpenFiles::unlock_owner(InodeId file, std::uint64_t owner) {
  return locks_.drop(file, [&](const Lock& lock) { return !lock.is_flock && lock.owner == owner; });
}

Status OpenFiles::unlock_handle(InodeId file, Handle handle) {
  return locks_.drop(file, [&](const Lock& lock) { return lock.handle == handle; });
}

}  // namespace strewfs
