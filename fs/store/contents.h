#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <limits>
#include <mutex>
#include <string>

#include "catalog/catalog.h"
#include "fs/store/admission.h"
#include "fs/store/pack_reader.h"

namespace strewfs {

// The bytes of regular files. Each call that changes them also sets size and times, in one step.
//
// Small writes that follow one another gather in a tail until they fill a block, so that they
// compress and map as one. In a cluster, changes need Catalog::with_leases around them. Safe to
// call from many threads.
class Contents {
 public:
  static constexpr std::uint64_t kLargestFile = std::numeric_limits<std::int64_t>::max();

  using Amend = std::function<Status(Transaction&, Inode&)>;
  enum class Seek : std::uint8_t { data, hole };

  Contents(Catalog& catalog, Staging& staging, Admission& admission, PackReader& reader,
           bool compress)
      : catalog_(catalog),
        staging_(staging),
        admission_(admission),
        reader_(reader),
        compress_(compress) {}

  // Fewer bytes than `out` holds only at the end of the file.
  [[nodiscard]] Result<std::size_t> read(InodeId file, std::uint64_t offset, MutableBytes out);

  // All or nothing. May wait for room.
  [[nodiscard]] Status write(InodeId file, std::uint64_t offset, Bytes data);

  // Appends bytes for a file without admitting or mapping them, and returns the extents that would.
  [[nodiscard]] std::vector<Extent> append(InodeId file, std::uint64_t offset, Bytes data,
                                           FileTarget target);

  // `amend` changes other attributes in the same step.
  [[nodiscard]] Result<Inode> resize(InodeId file, std::uint64_t size, const Amend& amend);

  // Makes a hole of the range, or of its start if it has very many extents. Returns how far it got.
  [[nodiscard]] Result<std::uint64_t> punch(InodeId file, std::uint64_t from, std::uint64_t to);

  // Maps bytes of `source` into `target` without copying them. Returns how many: fewer than asked
  // at the end of the source, or if it has very many extents.
  [[nodiscard]] Result<std::uint64_t> share(InodeId source, std::uint64_t source_offset,
                                            InodeId target, std::uint64_t target_offset,
                                            std::uint64_t length);

  // Gives a file or directory a target of its own, or with zero the volume's. The keeper moves what
  // is stored already.
  [[nodiscard]] Status retarget(InodeId id, FileTarget target);

  // As lseek with SEEK_DATA or SEEK_HOLE.
  [[nodiscard]] Result<std::uint64_t> seek(InodeId file, std::uint64_t offset, Seek what);

  // Moves the file's tail into a pack, next to what was written just before.
  [[nodiscard]] Status flush(InodeId file);

  // Erases an inode of any type, with its bytes and xattrs.
  [[nodiscard]] Status erase(InodeId id);

  // Runs `action` at a moment when the catalog maps every byte written, no write is half done,
  // and no pack can be begun.
  [[nodiscard]] Status quiesce(const std::function<void()>& action);

  // When a file was last read or written.
  [[nodiscard]] Instant last_used() const { return last_used_; }

 private:
  // The lock of all files whose ids fall on it, and the tail of one of them. The catalog counts a
  // tail in its file's size and `allocated`, and has a hole in its place.
  struct Slot {
    std::mutex mutex;
    InodeId file = 0;
    std::uint64_t offset = 0;
    std::string tail;
    FileTarget target = 0;  // Of the tail.
    Admission::Ticket ticket;
    std::uint32_t scattered_writes = 0;
  };

  Slot& slot_of(InodeId file) { return slots_[file % slots_.size()]; }
  [[nodiscard]] Status flush(Slot& slot);
  [[nodiscard]] Result<std::size_t> read_once(InodeId file, std::uint64_t offset, MutableBytes out);

  // Runs `change` on a regular file in one transaction, and puts the inode back.
  [[nodiscard]] Result<Inode> change_file(InodeId file, const Amend& change);

  Catalog& catalog_;
  Staging& staging_;
  Admission& admission_;
  PackReader& reader_;
  const bool compress_;
  std::array<Slot, 32> slots_;
  std::atomic<Instant> last_used_{};
};

}  // namespace strewfs
