#pragma once

#include <sys/stat.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "backends/marker.h"
#include "base/clock.h"
#include "base/code_spec.h"
#include "base/crypto.h"

// The rows that make up a volume. Each type names its table and columns; `fields` lists its members
// in that order, key first.
namespace strewfs {

using InodeId = std::uint64_t;
using PackId = std::uint64_t;

inline constexpr InodeId kRootInode = 1;

// The unavailability that a file may have, in parts of kWholeTarget; zero for the volume's own.
using FileTarget = std::uint64_t;
inline constexpr FileTarget kWholeTarget = 1'000'000'000'000'000;

// What the files in a pack ask for.
struct PackTarget {
  FileTarget strictest = 0;  // Of those that have their own.
  bool or_volumes = false;   // Some have none.

  void add(FileTarget file) {
    or_volumes |= file == 0;
    if (file != 0) strictest = strictest == 0 ? file : std::min(strictest, file);
  }

  // Nothing where that is the volume's own, `volumes`.
  [[nodiscard]] std::optional<double> unavailability(double volumes) const {
    const double own = static_cast<double>(strictest) / kWholeTarget;
    return strictest == 0 || (or_volumes && volumes <= own) ? std::nullopt : std::optional(own);
  }

  auto operator<=>(const PackTarget&) const = default;
  static auto fields(auto& self) { return std::tie(self.strictest, self.or_volumes); }
};

struct TableNames {
  std::string_view table;
  std::string_view key;
  std::string_view others;
};

struct Inode {
  InodeId id = 0;
  std::uint32_t mode = 0;
  std::uint32_t uid = 0;
  std::uint32_t gid = 0;
  std::uint32_t links = 0;  // Zero for an orphan: unlinked, but perhaps still open.
  std::uint64_t device = 0;
  std::uint64_t size = 0;
  std::uint64_t allocated = 0;  // The bytes that are not holes.
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;
  InodeId parent = 0;  // With `position`, its newest entry; a hard link's may be gone.
  std::uint64_t position = 0;
  std::string symlink;
  FileTarget target = 0;

  [[nodiscard]] bool is_directory() const { return S_ISDIR(mode); }

  static constexpr TableNames kNames{
      "inodes", "id",
      "mode, uid, gid, links, device, size, allocated, atime, "
      "atime_ns, mtime, mtime_ns, ctime, ctime_ns, parent, position, "
      "symlink, target"};
  using Key = std::tuple<InodeId>;
  [[nodiscard]] Key key() const { return {id}; }
  static auto fields(auto& self) {
    return std::tie(self.id, self.mode, self.uid, self.gid, self.links, self.device, self.size,
                    self.allocated, self.atime, self.mtime, self.ctime, self.parent, self.position,
                    self.symlink, self.target);
  }
  bool operator==(const Inode&) const = default;
};

struct Entry {
  InodeId parent = 0;
  std::string name;
  InodeId inode = 0;
  std::uint64_t position = 0;  // Its directory offset: unique, rising, and fixed while it exists.

  static constexpr TableNames kNames{"entries", "parent, name", "inode, position"};
  using Key = std::tuple<InodeId, std::string>;
  [[nodiscard]] Key key() const { return {parent, name}; }
  static auto fields(auto& self) {
    return std::tie(self.parent, self.name, self.inode, self.position);
  }
};

// The same entries in directory order. It follows Entry, and is never written by itself.
struct ListedEntry {
  InodeId parent = 0;
  std::uint64_t position = 0;
  std::string name;
  InodeId inode = 0;

  static constexpr TableNames kNames{"entries", "parent, position", "name, inode"};
  using Key = std::tuple<InodeId, std::uint64_t>;
  [[nodiscard]] Key key() const { return {parent, position}; }
  static auto fields(auto& self) {
    return std::tie(self.parent, self.position, self.name, self.inode);
  }
};

// A range of a file and the pack bytes that hold it. A file's extents never overlap. They are keyed
// by their end, so that the one around an offset is the first after it.
struct Extent {
  InodeId inode = 0;
  std::uint64_t end = 0;
  std::uint64_t length = 0;
  PackId pack = 0;
  std::uint64_t pack_offset = 0;
  // All zero for plain bytes. Otherwise a zstd frame of `frame_size` lies at `pack_offset`, unpacks
  // to `block_size`, and the extent begins `skip` bytes into that.
  std::uint32_t frame_size = 0;
  std::uint32_t block_size = 0;
  std::uint32_t skip = 0;

  [[nodiscard]] std::uint64_t start() const { return end - length; }
  [[nodiscard]] bool compressed() const { return frame_size != 0; }

  // Its share of the pack's bytes; never zero.
  [[nodiscard]] std::uint64_t packed_size() const {
    return compressed() ? divide_up(length * frame_size, block_size) : length;
  }

  // The part that lies between two offsets of the file, which must leave something.
  [[nodiscard]] Extent clipped(std::uint64_t from, std::uint64_t to) const {
    Extent part = *this;
    const std::uint64_t dropped = excess(from, start());
    part.end = std::min(end, to);
    part.length = part.end - start() - dropped;
    if (compressed()) {
      part.skip += static_cast<std::uint32_t>(dropped);
    } else {
      part.pack_offset += dropped;
    }
    return part;
  }

  static constexpr TableNames kNames{"extents", "inode, end_offset",
                                     "length, pack, pack_offset, frame_size, block_size, skip"};
  using Key = std::tuple<InodeId, std::uint64_t>;
  [[nodiscard]] Key key() const { return {inode, end}; }
  static auto fields(auto& self) {
    return std::tie(self.inode, self.end, self.length, self.pack, self.pack_offset, self.frame_size,
                    self.block_size, self.skip);
  }
  bool operator==(const Extent&) const = default;
};

struct Xattr {
  InodeId inode = 0;
  std::string name;
  std::string value;

  static constexpr TableNames kNames{"xattrs", "inode, name", "value"};
  using Key = std::tuple<InodeId, std::string>;
  [[nodiscard]] Key key() const { return {inode, name}; }
  static auto fields(auto& self) { return std::tie(self.inode, self.name, self.value); }
};

struct Fragment {
  BackendId backend = 0;
  std::uint64_t epoch = 0;  // Of the mount that stored it.
  RandomId id{};
  std::int64_t stored = 0;  // In seconds since 1970.

  static auto fields(auto& self) {
    return std::tie(self.backend, self.epoch, self.id, self.stored);
  }
  bool operator==(const Fragment&) const = default;
};

// A pack that is on the backends.
struct Pack {
  static constexpr std::uint64_t kSliceSize = 64 * kKiB;

  // Packs that follow one another share a folder, so a new folder is seldom needed.
  static constexpr PackId kInFolder = 4096;
  static constexpr const char* kTopFolder = "data";
  [[nodiscard]] static std::string folder_name(PackId folder);

  PackId id = 0;
  std::uint64_t size = 0;
  std::uint32_t checksum = 0;  // CRC-32C of all its bytes.
  CodeSpec code;
  std::uint32_t cell_size = 0;
  std::uint64_t fragment_size = 0;
  std::vector<Fragment> fragments;  // By column.
  // Slices that rotted on the local disk before any backend had them. They never read.
  std::vector<std::uint32_t> lost_slices;
  PackTarget target;

  // The name of a column's fragment on its backend.
  [[nodiscard]] std::string object(std::size_t column) const;

  // Those that hold its fragments, apart from the `damaged` ones; in order of their ids.
  [[nodiscard]] std::vector<BackendId> backends(std::span<const RandomId> damaged = {}) const;

  // How many bytes of a range, or of an extent's packed size, the lost slices have taken.
  [[nodiscard]] std::uint64_t lost_in(std::uint64_t offset, std::uint64_t length) const;
  [[nodiscard]] std::uint64_t lost_in(const Extent& extent) const;

  static constexpr TableNames kNames{"packs", "id",
                                     "size, checksum, code, k, n, cell_size, fragment_size, "
                                     "fragments, lost_slices, target, or_volumes"};
  using Key = std::tuple<PackId>;
  [[nodiscard]] Key key() const { return {id}; }
  static auto fields(auto& self) {
    return std::tie(self.id, self.size, self.checksum, self.code, self.cell_size,
                    self.fragment_size, self.fragments, self.lost_slices, self.target);
  }
};

// What the name of a fragment tells.
struct ObjectName {
  PackId pack = 0;
  std::uint64_t epoch = 0;

  // Nothing unless Pack::object would give that name, or it is a draft of one.
  static std::optional<ObjectName> parse(const std::string& object);
};

// A fragment that no pack names any more. It may be deleted once this row is in a stored record.
struct Released {
  BackendId backend = 0;
  std::string object;
  std::int64_t stored = 0;  // With `released`, in seconds since 1970.
  std::int64_t released = 0;

  static constexpr TableNames kNames{"released", "backend, object", "stored, released"};
  using Key = std::tuple<BackendId, std::string>;
  [[nodiscard]] Key key() const { return {backend, object}; }
  static auto fields(auto& self) {
    return std::tie(self.backend, self.object, self.stored, self.released);
  }
};

// Work that the keeper has yet to do.
struct Chore {
  // The numbers are stored, so they never change.
  enum class Kind : std::uint8_t {
    repair = 0,      // Of a pack.
    retarget = 1,    // Of a file, whose packs may not have its target.
    defragment = 2,  // Of a file.
  };

  Kind kind = Kind::repair;
  std::uint64_t subject = 0;
  std::vector<RandomId>
      marks;  // The damaged fragments; or a token that tells one asking from the next.

  static constexpr TableNames kNames{"chores", "kind, subject", "marks"};
  using Key = std::tuple<Kind, std::uint64_t>;
  [[nodiscard]] Key key() const { return {kind, subject}; }
  static auto fields(auto& self) { return std::tie(self.kind, self.subject, self.marks); }
  bool operator==(const Chore&) const = default;
};

// A small fact about the whole volume (docs/format.md lists them).
struct Note {
  static constexpr const char* kLogbook = "logbook";
  static constexpr const char* kDraining = "draining";
  static constexpr const char* kSparedOrphans = "spared orphans";  // Only release 0.1 reads it.
  static constexpr const char* kUnverified = "unverified backends";
  static constexpr const char* kUnknownObjects = "unknown objects ";  // And a backend and a folder.

  std::string name;
  std::string value;

  static constexpr TableNames kNames{"notes", "name", "value"};
  using Key = std::tuple<std::string>;
  [[nodiscard]] Key key() const { return {name}; }
  static auto fields(auto& self) { return std::tie(self.name, self.value); }
};

// A backend that the volume has marked, and what the config last said of it.
struct KnownBackend {
  BackendId id = 0;
  std::string name;
  std::string location;

  static constexpr TableNames kNames{"backends", "id", "name, location"};
  using Key = std::tuple<BackendId>;
  [[nodiscard]] Key key() const { return {id}; }
  static auto fields(auto& self) { return std::tie(self.id, self.name, self.location); }
  bool operator==(const KnownBackend&) const = default;
};

// Inodes and directory positions share one series of ids; packs have their own.
enum class IdSeries : std::uint8_t { inodes = 0, packs = 1 };

// In a cluster, each stay of a machine is a session. Its ids have its number in their high bits,
// and its fragments have it in place of an epoch, with kSessionEpoch added.
inline constexpr unsigned kSessionShift = 40;
inline constexpr std::uint64_t kLastSession = (std::uint64_t{1} << (63 - kSessionShift)) - 2;
inline constexpr std::uint64_t kSessionEpoch = std::uint64_t{1} << 62U;

// Where the ranges that writers have taken from a series end. It never falls.
struct IdMark {
  IdSeries series = IdSeries::inodes;
  std::uint64_t next_free = 0;

  static constexpr TableNames kNames{"id_marks", "series", "next_free"};
  using Key = std::tuple<IdSeries>;
  [[nodiscard]] Key key() const { return {series}; }
  static auto fields(auto& self) { return std::tie(self.series, self.next_free); }
};

// A pack, or the start of one, that is durable in this machine's spool. Never replicated.
struct SpooledPack {
  PackId id = 0;
  std::uint64_t size = 0;
  std::vector<std::uint32_t> checksums;  // CRC-32C of each slice.
  PackTarget target;

  static auto fields(auto& self) {
    return std::tie(self.id, self.size, self.checksums, self.target);
  }
};

}  // namespace strewfs
