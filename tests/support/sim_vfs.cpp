#include "tests/support/sim_vfs.h"

#include <sqlite3.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <deque>

namespace strewfs::test {
namespace {

struct OpenFile;

// What the connections to one database share. Like the real thing, none of it is ever on the disk.
struct Shared {
  std::mutex mutex;
  std::set<const OpenFile*> files;
  std::deque<std::vector<std::byte>> regions;
};

struct OpenFile {
  SimDisk& disk;
  std::unique_ptr<SimDisk::Handle> handle;
  std::shared_ptr<Shared> shared;
  std::string unsynced_folder;
  int lock = SQLITE_LOCK_NONE;
  bool maps = false;
  unsigned read_slots = 0;
  unsigned write_slots = 0;

  // Needs the shared mutex.
  template <typename Test>
  [[nodiscard]] bool any_other(const Test& test) const {
    return std::ranges::any_of(
        shared->files, [&](const OpenFile* other) { return other != this && test(*other); });
  }

  [[nodiscard]] bool other_holds(int level) const {
    return any_other([&](const OpenFile& other) { return other.lock >= level; });
  }
};

struct SqliteFile {
  sqlite3_file base;
  OpenFile* open;
};

OpenFile& open_of(sqlite3_file* file) { return *reinterpret_cast<SqliteFile*>(file)->open; }

int close_file(sqlite3_file* file) {
  const std::unique_ptr<OpenFile> open(&open_of(file));
  const std::scoped_lock lock(open->shared->mutex);
  open->shared->files.erase(open.get());
  return SQLITE_OK;
}

int read_file(sqlite3_file* file, void* out, int size, sqlite3_int64 offset) {
  const Result<Buffer> found = open_of(file).handle->read(offset, size);
  if (!found) return SQLITE_IOERR_READ;
  std::memset(out, 0, size);
  text_of(found->bytes()).copy(static_cast<char*>(out), size);
  return std::cmp_equal(found->size(), size) ? SQLITE_OK : SQLITE_IOERR_SHORT_READ;
}

int write_file(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset) {
  const Bytes bytes(static_cast<const std::byte*>(data), size);
  return open_of(file).handle->write(offset, bytes) ? SQLITE_OK : SQLITE_IOERR_WRITE;
}

int truncate_file(sqlite3_file* file, sqlite3_int64 size) {
  return open_of(file).handle->allocate(size) ? SQLITE_OK : SQLITE_IOERR_TRUNCATE;
}

int sync_file(sqlite3_file* file, int /*flags*/) {
  OpenFile& open = open_of(file);
  if (!open.handle->sync()) return SQLITE_IOERR_FSYNC;
  const std::string folder = std::exchange(open.unsynced_folder, {});
  return folder.empty() || open.disk.sync_folder(folder) ? SQLITE_OK : SQLITE_IOERR_DIR_FSYNC;
}

int measure_file(sqlite3_file* file, sqlite3_int64* out) {
  const Result<std::uint64_t> size = open_of(file).handle->size();
  *out = static_cast<sqlite3_int64>(size.value_or(0));
  return size ? SQLITE_OK : SQLITE_IOERR_FSTAT;
}

int lock_file(sqlite3_file* file, int level) {
  OpenFile& open = open_of(file);
  const std::scoped_lock lock(open.shared->mutex);
  if (open.lock >= level) return SQLITE_OK;
  if (open.other_holds(level == SQLITE_LOCK_SHARED ? SQLITE_LOCK_PENDING : SQLITE_LOCK_RESERVED)) {
    return SQLITE_BUSY;
  }
  if (level == SQLITE_LOCK_EXCLUSIVE && open.other_holds(SQLITE_LOCK_SHARED)) {
    open.lock = SQLITE_LOCK_PENDING;
    return SQLITE_BUSY;
  }
  open.lock = level;
  return SQLITE_OK;
}

int unlock_file(sqlite3_file* file, int level) {
  OpenFile& open = open_of(file);
  const std::scoped_lock lock(open.shared->mutex);
  open.lock = std::min(open.lock, level);
  return SQLITE_OK;
}

int check_reserved(sqlite3_file* file, int* out) {
  const OpenFile& open = open_of(file);
  const std::scoped_lock lock(open.shared->mutex);
  *out = open.lock >= SQLITE_LOCK_RESERVED || open.other_holds(SQLITE_LOCK_RESERVED) ? 1 : 0;
  return SQLITE_OK;
}

int map_memory(sqlite3_file* file, int region, int size, int extend, void volatile** out) {
  OpenFile& open = open_of(file);
  const std::scoped_lock lock(open.shared->mutex);
  auto& regions = open.shared->regions;
  open.maps = true;
  while (extend != 0 && std::ssize(regions) <= region) regions.emplace_back(size);
  *out = region < std::ssize(regions) ? regions[region].data() : nullptr;
  return SQLITE_OK;
}

int lock_memory(sqlite3_file* file, int first, int count, int flags) {
  OpenFile& open = open_of(file);
  const std::scoped_lock lock(open.shared->mutex);
  const unsigned slots = ((1U << count) - 1) << first;
  if ((flags & SQLITE_SHM_UNLOCK) != 0) {
    open.read_slots &= ~slots;
    open.write_slots &= ~slots;
    return SQLITE_OK;
  }
  const bool writes = (flags & SQLITE_SHM_EXCLUSIVE) != 0;
  const auto conflicts = [&](const OpenFile& other) {
    return ((other.write_slots | (writes ? other.read_slots : 0)) & slots) != 0;
  };
  if (open.any_other(conflicts)) return SQLITE_BUSY;
  (writes ? open.write_slots : open.read_slots) |= slots;
  return SQLITE_OK;
}

int unmap_memory(sqlite3_file* file, int /*remove*/) {
  OpenFile& open = open_of(file);
  const std::scoped_lock lock(open.shared->mutex);
  open.maps = false;
  open.read_slots = open.write_slots = 0;
  if (!open.any_other([](const OpenFile& other) { return other.maps; })) {
    open.shared->regions.clear();
  }
  return SQLITE_OK;
}

constexpr sqlite3_io_methods kMethods{
    .iVersion = 2,
    .xClose = close_file,
    .xRead = read_file,
    .xWrite = write_file,
    .xTruncate = truncate_file,
    .xSync = sync_file,
    .xFileSize = measure_file,
    .xLock = lock_file,
    .xUnlock = unlock_file,
    .xCheckReservedLock = check_reserved,
    .xFileControl = [](sqlite3_file*, int, void*) { return SQLITE_NOTFOUND; },
    .xSectorSize = [](sqlite3_file*) { return 4096; },
    .xDeviceCharacteristics = [](sqlite3_file*) { return SQLITE_IOCAP_POWERSAFE_OVERWRITE; },
    .xShmMap = map_memory,
    .xShmLock = lock_memory,
    .xShmBarrier = [](sqlite3_file*) { std::atomic_thread_fence(std::memory_order_seq_cst); },
    .xShmUnmap = unmap_memory,
};

}  // namespace

// The checksumming VFS keeps a pointer to its base for ever, so slots are reused and never freed.
struct SimVfs::Slot {
  sqlite3_vfs vfs{};
  std::string name;
  SimDisk* disk = nullptr;
  std::mutex mutex;
  std::map<SimDisk::NodeId, std::weak_ptr<Shared>> shared;
};

namespace {

SimVfs::Slot& slot_of(sqlite3_vfs* vfs) { return *static_cast<SimVfs::Slot*>(vfs->pAppData); }

int open_file(sqlite3_vfs* vfs, const char* path, sqlite3_file* file, int flags, int* out_flags) {
  require(path != nullptr, "SQLite to keep temporary files in memory");
  SimVfs::Slot& slot = slot_of(vfs);
  file->pMethods = nullptr;
  const bool creates = (flags & SQLITE_OPEN_CREATE) != 0;
  if (!creates && !slot.disk->open(path, Disk::Mode::read)) return SQLITE_CANTOPEN;
  auto handle = slot.disk->open_handle(path, Disk::Mode::write);
  if (!handle) return SQLITE_CANTOPEN;

  auto open = std::make_unique<OpenFile>(*slot.disk, std::move(*handle));
  if (creates && (flags & (SQLITE_OPEN_MAIN_JOURNAL | SQLITE_OPEN_WAL)) != 0) {
    open->unsynced_folder = parent_of(path);
  }
  const std::scoped_lock slot_lock(slot.mutex);
  std::weak_ptr<Shared>& shared = slot.shared[open->handle->id()];
  open->shared = shared.lock();
  if (!open->shared) shared = open->shared = std::make_shared<Shared>();
  const std::scoped_lock lock(open->shared->mutex);
  open->shared->files.insert(open.get());
  *reinterpret_cast<SqliteFile*>(file) = {{&kMethods}, open.release()};
  if (out_flags != nullptr) *out_flags = flags;
  return SQLITE_OK;
}

int remove_file(sqlite3_vfs* vfs, const char* path, int sync_folder) {
  SimDisk& disk = *slot_of(vfs).disk;
  if (!disk.remove(path)) return SQLITE_IOERR_DELETE;
  return sync_folder == 0 || disk.sync_folder(parent_of(path)) ? SQLITE_OK : SQLITE_IOERR_DIR_FSYNC;
}

int find_file(sqlite3_vfs* vfs, const char* path, int question, int* out) {
  const auto file = slot_of(vfs).disk->open_handle(path, Disk::Mode::read);
  if (!file && file.error().fault != Fault::not_found) return SQLITE_IOERR_ACCESS;
  // To the unix VFS, an empty file does not exist.
  *out = file && (question != SQLITE_ACCESS_EXISTS || (*file)->size().value_or(0) > 0) ? 1 : 0;
  return SQLITE_OK;
}

int full_path(sqlite3_vfs* /*vfs*/, const char* path, int size, char* out) {
  sqlite3_snprintf(size, out, "%s", path);
  return SQLITE_OK;
}

struct Slots {
  std::mutex mutex;
  std::deque<SimVfs::Slot> all;
};

Slots& slots() {
  static Slots& instance = *new Slots;
  return instance;
}

}  // namespace

SimVfs::SimVfs(SimDisk& disk) {
  auto& [mutex, all] = slots();
  const std::scoped_lock lock(mutex);
  const auto vacant = std::ranges::find(all, nullptr, &Slot::disk);
  slot_ = vacant != all.end() ? &*vacant : &all.emplace_back();
  slot_->disk = &disk;
  slot_->shared.clear();
  if (!slot_->name.empty()) return;

  slot_->name = fmt::format("sim-{}", all.size());
  sqlite3_vfs& vfs = slot_->vfs;
  vfs = *sqlite3_vfs_find("unix");  // For its clock, sleep and randomness.
  vfs.szOsFile = sizeof(SqliteFile);
  vfs.zName = slot_->name.c_str();
  vfs.pAppData = slot_;
  vfs.xOpen = open_file;
  vfs.xDelete = remove_file;
  vfs.xAccess = find_file;
  vfs.xFullPathname = full_path;
  require(sqlite3_vfs_register(&vfs, 0) == SQLITE_OK, "SQLite to take a VFS");
}

SimVfs::~SimVfs() {
  const std::scoped_lock lock(slots().mutex);
  slot_->disk = nullptr;
}

const char* SimVfs::name() const { return slot_->name.c_str(); }

}  // namespace strewfs::test
