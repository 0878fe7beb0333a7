#pragma once

#include <functional>
#include <optional>
#include <string>

#include "fs/volume/gate.h"
#include "fs/volume/references.h"

namespace strewfs {

// The names of a volume, with the errors that POSIX gives. Each change is atomic. A call that
// returns an inode takes a reference to it, which the caller gives back to References. Safe to call
// from many threads.
class Tree {
 public:
  static constexpr std::size_t kLongestName = 255;

  struct Name {
    InodeId parent = 0;
    std::string name;
  };

  struct NewNode {
    std::uint32_t mode = 0;  // With its type, and before the umask.
    std::uint64_t device = 0;
    std::string symlink;
  };

  enum class Rename : std::uint8_t { replace, no_replace, exchange };

  // The state of one pass through a directory. It shows no entry made here after it began, so a
  // loop that renames what it lists comes to an end.
  struct Listing {
    InodeId directory = 0;
    std::uint64_t horizon = UINT64_MAX;
  };

  // Takes a name, its inode and the offset that continues after it; false if it has no room for
  // them. It runs inside the catalog, so it must not call the volume.
  using Emit = std::function<bool(const std::string&, const Inode&, std::uint64_t)>;

  Tree(Catalog& catalog, Gate& gate, References& references)
      : catalog_(catalog), gate_(gate), references_(references) {}

  [[nodiscard]] Result<Inode> lookup(const Name& at);
  [[nodiscard]] Result<Inode> create(const Name& at, const NewNode& node, const Caller& caller);
  [[nodiscard]] Result<Inode> link(InodeId id, const Name& at);
  [[nodiscard]] Status unlink(const Name& at) { return remove(at, false); }
  [[nodiscard]] Status remove_directory(const Name& at) { return remove(at, true); }
  [[nodiscard]] Status rename(const Name& from, const Name& to, Rename how);

  [[nodiscard]] Result<Listing> open_directory(InodeId id);

  // Lists from `offset`; zero begins a new pass. Offsets survive inserts and removals. With
  // `take_references`, each entry taken but "." and ".." is referenced.
  [[nodiscard]] Status list(Listing& listing, std::uint64_t offset, bool take_references,
                            const Emit& emit);

 private:
  [[nodiscard]] Status remove(const Name& at, bool directory);

  template <typename Change>
  [[nodiscard]] Result<Inode> change_and_hold(const Change& change);

  Catalog& catalog_;
  Gate& gate_;
  References& references_;
};

}  // namespace strewfs
