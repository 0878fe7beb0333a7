#include "fs/store/contents.h"

#include <algorithm>
#include <cerrno>

#include "base/text.h"
#include "fs/store/blocks.h"
#include "fs/store/extent_map.h"

namespace strewfs {
namespace {

// Bounds what one call adds to the open batch, and how long it holds the catalog.
constexpr std::size_t kMostExtentsAtOnce = 4096;

// After so many small overwrites the keeper looks at a file.
constexpr std::uint32_t kScatteredWrites = 251;

Result<Inode> regular_file(const View& view, InodeId id) {
  Inode file = TRY(view.inode(id));
  if (!S_ISREG(file.mode)) return refuse(file.is_directory() ? EISDIR : EINVAL);
  return file;
}

Status check_range(std::uint64_t offset, std::uint64_t length) {
  if (length > Contents::kLargestFile || offset > Contents::kLargestFile - length) {
    return refuse(EFBIG);
  }
  return {};
}

// How much of a range can be changed at once.
Result<std::uint64_t> manageable(const View& view, InodeId file, std::uint64_t offset,
                                 std::uint64_t length) {
  const auto extents = TRY(view.extents(file, offset, offset + length, kMostExtentsAtOnce));
  if (extents.size() < kMostExtentsAtOnce) return length;
  return std::min(length, extents.back().end - offset);
}

Status add_extents(Transaction& transaction, const std::vector<Extent>& extents) {
  for (const Extent& extent : extents) TRY(add_extent(transaction, extent));
  return {};
}

void ask_to_retarget(Transaction& transaction, InodeId file) {
  transaction.put(Chore{Chore::Kind::retarget, file, {random_id()}});
}

void touch(Inode& file) { file.mtime = file.ctime = Timestamp::now(); }

}  // namespace

Result<Inode> Contents::change_file(InodeId file, const Amend& change) {
  return catalog_.mutate([&](Transaction& transaction) -> Result<Inode> {
    Inode inode = TRY(regular_file(transaction, file));
    TRY(change(transaction, inode));
    transaction.put(inode);
    return inode;
  });
}

Result<std::size_t> Contents::read(InodeId file, std::uint64_t offset, MutableBytes out) {
  constexpr int kMostAttempts = 4;
  last_used_ = SteadyClock::now();
  for (int attempt = 1;; ++attempt) {
    const std::uint64_t moves = reader_.moves();
    Result<std::size_t> filled = read_once(file, offset, out);
    if (filled || filled.error().code == EINTR || attempt == kMostAttempts ||
        !reader_.has_moved_since(moves))
      return filled;
  }
}

Result<std::size_t> Contents::read_once(InodeId file, std::uint64_t offset, MutableBytes out) {
  std::vector<Extent> extents;
  std::string tail;
  std::uint64_t tail_offset = offset;
  {
    Slot& slot = slot_of(file);
    const std::scoped_lock lock(slot.mutex);
    TRY(catalog_.read([&](const View& view) -> Status {
      out = out.first(std::min(out.size(), excess(TRY(regular_file(view, file)).size, offset)));
      extents = TRY(view.extents(file, offset, offset + out.size()));
      return {};
    }));
    const std::uint64_t from = std::max(offset, slot.offset);
    const std::uint64_t to = std::min(offset + out.size(), slot.offset + slot.tail.size());
    if (slot.file == file && from < to) {
      tail = slot.tail.substr(from - slot.offset, to - from);
      tail_offset = from;
    }
  }
  for (Extent& extent : extents) extent = extent.clipped(offset, offset + out.size());
  const PackReader::Follow follow = reader_.announce(file, offset, out.size());
  const auto read_pack = [&](PackAddress address, MutableBytes bytes) {
    return reader_.read(address, bytes, follow);
  };
  if (const Status filled = read_blocks(read_pack, extents, offset, out); !filled) {
    if (filled.error().fault == Fault::posix) return Failure(filled.error());
    const std::string path = catalog_.read([&](const View& view) { return view.path_of(file); });
    return Failure(
        filled.error().within(fmt::format("cannot read {} at byte {}", quote(path), offset)));
  }
  std::ranges::copy(bytes_of(tail), out.subspan(tail_offset - offset).begin());
  return out.size();
}

Status Contents::write(InodeId file, std::uint64_t offset, Bytes data) {
  if (data.empty()) return {};
  TRY(check_range(offset, data.size()));
  last_used_ = SteadyClock::now();
  Admission::Ticket ticket = TRY(admission_.admit(data.size()));

  Slot& slot = slot_of(file);
  const std::scoped_lock lock(slot.mutex);
  const bool extends_tail = slot.file == file && slot.offset + slot.tail.size() == offset &&
                            slot.tail.size() + data.size() <= kBlockSize;
  if (!extends_tail) TRY(flush(slot));

  const bool buffered = data.size() < kBlockSize;
  std::vector<Extent> extents;
  if (!buffered) {
    // Through the gate, so that a missing lease shows before the bytes are in a pack.
    const Inode before =
        TRY(catalog_.mutate([&](const View& view) { return regular_file(view, file); }));
    extents = write_blocks(staging_, file, offset, data, before.target, compress_);
  }
  const Inode after = TRY(change_file(file, [&](Transaction& transaction, Inode& inode) -> Status {
    TRY(clear_range(transaction, inode, offset, offset + data.size()));
    // A file gets its turn about as often as it has caused the count.
    if (buffered && !extends_tail && offset < inode.size &&
        ++slot.scattered_writes % kScatteredWrites == 0) {
      transaction.put(Chore{Chore::Kind::defragment, file});
    }
    inode.allocated += data.size();
    inode.size = std::max(inode.size, offset + data.size());
    touch(inode);
    return add_extents(transaction, extents);
  }));
  if (buffered) {
    slot.file = file;
    slot.target = after.target;
    slot.offset = offset - slot.tail.size();
    slot.tail += text_of(data);
    slot.ticket.absorb(ticket);
  }
  return {};
}

std::vector<Extent> Contents::append(InodeId file, std::uint64_t offset, Bytes data,
                                     FileTarget target) {
  // A pack begun while a batch is frozen would count as that commit's, and never be shipped.
  const std::scoped_lock lock(slot_of(file).mutex);
  return write_blocks(staging_, file, offset, data, target, compress_);
}

Result<Inode> Contents::resize(InodeId file, std::uint64_t size, const Amend& amend) {
  TRY(check_range(size, 0));
  Slot& slot = slot_of(file);
  const std::scoped_lock lock(slot.mutex);
  TRY(flush(slot));
  return change_file(file, [&](Transaction& transaction, Inode& inode) -> Status {
    TRY(clear_from(transaction, inode, size));
    inode.size = size;
    touch(inode);
    return amend(transaction, inode);
  });
}

Result<std::uint64_t> Contents::punch(InodeId file, std::uint64_t from, std::uint64_t to) {
  Slot& slot = slot_of(file);
  const std::scoped_lock lock(slot.mutex);
  TRY(flush(slot));
  TRY(change_file(file, [&](Transaction& transaction, Inode& inode) -> Status {
    to = from + TRY(manageable(transaction, file, from, to - from));
    touch(inode);
    return clear_range(transaction, inode, from, to);
  }));
  return to;
}

Result<std::uint64_t> Contents::share(InodeId source, std::uint64_t source_offset, InodeId target,
                                      std::uint64_t target_offset, std::uint64_t length) {
  // In the order that `quiesce` takes them.
  Slot& first = *std::min(&slot_of(source), &slot_of(target));
  Slot& second = *std::max(&slot_of(source), &slot_of(target));
  const std::scoped_lock first_lock(first.mutex);
  std::unique_lock second_lock(second.mutex, std::defer_lock);
  if (&second != &first) second_lock.lock();
  TRY(flush(first));
  TRY(flush(second));

  TRY(change_file(target, [&](Transaction& transaction, Inode& inode) -> Status {
    const Inode original = TRY(regular_file(transaction, source));
    length = std::min(length, excess(original.size, source_offset));
    if (length == 0) return {};
    if (original.target != inode.target) ask_to_retarget(transaction, target);
    TRY(check_range(target_offset, length));
    length = TRY(manageable(transaction, source, source_offset, length));
    length = TRY(manageable(transaction, target, target_offset, length));
    auto extents = TRY(transaction.extents(source, source_offset, source_offset + length));
    TRY(clear_range(transaction, inode, target_offset, target_offset + length));
    for (Extent& extent : extents) {
      extent = extent.clipped(source_offset, source_offset + length);
      extent.inode = target;
      extent.end = extent.end - source_offset + target_offset;
      inode.allocated += extent.length;
    }
    inode.size = std::max(inode.size, target_offset + length);
    touch(inode);
    return add_extents(transaction, extents);
  }));
  return length;
}

Status Contents::retarget(InodeId id, FileTarget target) {
  Slot& slot = slot_of(id);
  const std::scoped_lock lock(slot.mutex);
  TRY(flush(slot));
  return catalog_.mutate([&](Transaction& transaction) -> Status {
    Inode inode = TRY(transaction.inode(id));
    if (std::exchange(inode.target, target) == target) return {};
    if (inode.allocated > 0) ask_to_retarget(transaction, id);
    inode.ctime = Timestamp::now();
    transaction.put(inode);
    return {};
  });
}

Result<std::uint64_t> Contents::seek(InodeId file, std::uint64_t offset, Seek what) {
  Slot& slot = slot_of(file);
  const std::scoped_lock lock(slot.mutex);
  TRY(flush(slot));
  return catalog_.read([&](const View& view) -> Result<std::uint64_t> {
    const Inode inode = TRY(regular_file(view, file));
    if (offset >= inode.size) return refuse(ENXIO);
    if (inode.allocated == inode.size) return what == Seek::data ? offset : inode.size;
    if (what == Seek::data) {
      const std::vector<Extent> next = TRY(view.extents(file, offset, inode.size, 1));
      if (next.empty()) return refuse(ENXIO);
      return std::max(offset, next.front().start());
    }
    std::uint64_t hole = offset;
    TRY(view.scan<Extent>({file, offset}, [&](const Extent& extent) {
      if (extent.start() > hole) return false;
      hole = extent.end;
      return true;
    }));
    return hole;
  });
}

Status Contents::flush(InodeId file) {
  Slot& slot = slot_of(file);
  const std::scoped_lock lock(slot.mutex);
  return slot.file == file ? flush(slot) : Status{};
}

Status Contents::flush(Slot& slot) {
  if (slot.tail.empty()) return {};
  const std::vector<Extent> extents =
      write_blocks(staging_, slot.file, slot.offset, bytes_of(slot.tail), slot.target, compress_);
  TRY(catalog_.complete(
      [&](Transaction& transaction) { return add_extents(transaction, extents); }));
  slot.tail.clear();
  slot.ticket.release();
  return {};
}

Status Contents::erase(InodeId id) {
  Slot& slot = slot_of(id);
  const std::scoped_lock lock(slot.mutex);
  TRY(catalog_.mutate([&](Transaction& transaction) -> Status {
    Inode inode = TRY(transaction.inode(id));
    TRY(clear_from(transaction, inode, 0));
    std::vector<Xattr> xattrs;
    TRY(transaction.scan<Xattr>({id, ""}, [&](const Xattr& xattr) {
      xattrs.push_back({id, xattr.name});
      return true;
    }));
    for (const Xattr& xattr : xattrs) transaction.erase(xattr);
    transaction.erase(inode);
    return {};
  }));
  if (slot.file == id) {
    slot.tail.clear();
    slot.ticket.release();
  }
  return {};
}

Status Contents::quiesce(const std::function<void()>& action) {
  std::vector<std::unique_lock<std::mutex>> locks;
  locks.reserve(slots_.size());
  for (Slot& slot : slots_) {
    locks.emplace_back(slot.mutex);
    TRY(flush(slot));
  }
  action();
  return {};
}

}  // namespace strewfs
