#pragma once

#include "fs/volume/gate.h"

namespace strewfs {

// The system calls on the bytes of regular files. Safe to call from many threads.
class Files {
 public:
  Files(Catalog& catalog, Gate& gate, Store& store)
      : catalog_(catalog), gate_(gate), store_(store), contents_(store.contents()) {}

  // Fewer bytes than `out` holds only at the end of the file.
  [[nodiscard]] Result<std::size_t> read(InodeId file, std::uint64_t offset, MutableBytes out) {
    return contents_.read(file, offset, out);
  }

  // All or nothing.
  [[nodiscard]] Status write(InodeId file, std::uint64_t offset, Bytes data);

  // The same at the end of the file, which in a cluster the kernel does not know. It must keep
  // this machine's other writers out.
  [[nodiscard]] Status append(InodeId file, Bytes data);

  // fallocate, with its FALLOC_FL_* `mode`. Every write takes new space, so none can be set aside:
  // a plain call checks that there is room now, and extends the file with a hole.
  [[nodiscard]] Status allocate(const Inode& file, int mode, std::uint64_t offset,
                                std::uint64_t length);

  // copy_file_range, by sharing extents. May copy fewer bytes than asked.
  [[nodiscard]] Result<std::uint64_t> copy(InodeId source, std::uint64_t source_offset,
                                           InodeId target, std::uint64_t target_offset,
                                           std::uint64_t length);

  [[nodiscard]] Result<std::uint64_t> seek(InodeId file, std::uint64_t offset,
                                           Contents::Seek what) {
    return contents_.seek(file, offset, what);
  }

  // Says that a writer has closed the file.
  [[nodiscard]] Status closed(InodeId file) { return contents_.flush(file); }

 private:
  [[nodiscard]] Result<std::uint64_t> size_of(InodeId file);

  Catalog& catalog_;
  Gate& gate_;
  Store& store_;
  Contents& contents_;
};

}  // namespace strewfs
