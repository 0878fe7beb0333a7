#pragma once

#include <string>

#include "base/disk.h"
#include "catalog/replica/objects.h"

namespace strewfs {

// What lies where in state_dir. The catalog and its spool share the folder `current`, so that one
// rename sets both aside. The caller holds state_dir's lock.
class StateFolder {
 public:
  StateFolder(Disk& disk, std::string state_dir) : disk_(disk), root_(std::move(state_dir)) {}

  [[nodiscard]] std::string current() const { return root_ + "/current"; }
  [[nodiscard]] std::string catalog() const { return current() + "/catalog.db"; }
  [[nodiscard]] std::string clock() const { return current() + "/clock"; }
  [[nodiscard]] std::string incoming() const { return root_ + "/incoming"; }
  [[nodiscard]] std::string incoming_catalog() const { return incoming() + "/catalog.db"; }

  // Where the unshipped files go of a catalog whose last record was in `epoch`.
  [[nodiscard]] std::string rescue_folder(Epoch epoch) const;

  // This process and this state_dir, which gets its random id on first use. A copy has another.
  [[nodiscard]] Result<replica::Holder> identity();

  // Makes `incoming` current. What was current is never deleted: the result is where it went, or
  // empty.
  [[nodiscard]] Result<std::string> install_incoming();

 private:
  Disk& disk_;
  std::string root_;
};

}  // namespace strewfs
