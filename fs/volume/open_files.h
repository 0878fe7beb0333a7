#pragma once

#include "catalog/cluster/locks.h"
#include "fs/volume/handles.h"
#include "fs/volume/tree.h"

namespace strewfs {

// Opening, locking and closing files in a cluster. One machine alone leaves all that to the kernel.
// A call that gives a handle must be followed by Handles::close. Safe to call from many threads.
class OpenFiles {
 public:
  using Lock = cluster::FileLock;

  OpenFiles(Catalog& catalog, Gate& gate, Tree& tree, Handles& handles, cluster::Locks& locks)
      : catalog_(catalog), gate_(gate), tree_(tree), handles_(handles), locks_(locks) {}

  // The file then shows all that any machine wrote before. ESTALE if it turns out that its path
  // leads elsewhere by now.
  [[nodiscard]] Result<Handle> open(InodeId file, const Caller& caller);

  // Unless `exclusive`, ESTALE if another machine has made the file since it was looked for.
  [[nodiscard]] Result<std::pair<Inode, Handle>> create(const Tree::Name& at, std::uint32_t mode,
                                                        bool exclusive, const Caller& caller);

  // As Locks::set. Taking one has the same effect as `open`.
  [[nodiscard]] Status lock(InodeId file, const Lock& lock, bool wait);
  [[nodiscard]] Result<std::optional<Lock>> test_lock(InodeId file, const Lock& lock);

  // Any close ends a process's POSIX locks on the file, and the last ends all of the handle's.
  [[nodiscard]] Status unlock_owner(InodeId file, std::uint64_t owner);
  [[nodiscard]] Status unlock_handle(InodeId file, Handle handle);

 private:
  Catalog& catalog_;
  Gate& gate_;
  Tree& tree_;
  Handles& handles_;
  cluster::Locks& locks_;
};

}  // namespace strewfs
