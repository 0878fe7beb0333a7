#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "base/descriptor.h"
#include "base/disk.h"
#include "base/heartbeat.h"
#include "base/text.h"

namespace strewfs {
namespace {

// Transfers this large skip the page cache: the kernel already caches the files of the mount, and
// a second copy as fragments costs more time than the disk does.
constexpr std::size_t kDirectFrom = 128 * kKiB;
constexpr std::size_t kPiece = 2 * kMiB;
constexpr std::size_t kPage = Buffer::kAlignment;
constexpr std::size_t kMostNames = 4'000'000;

Failure failure(std::string_view verb, const std::string& path) {
  const int code = errno;
  return system_failure(code, fmt::format("cannot {} {}", verb, quote(path)));
}

class RealFile final : public File {
 public:
  RealFile(Descriptor fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}

  Result<Buffer> read(std::uint64_t offset, std::uint64_t length) override {
    struct stat facts{};
    if (fstat(fd_.get(), &facts) != 0) return failure("read", path_);
    length = std::min(length, excess(facts.st_size, offset));
    if (length >= kDirectFrom && set_direct(true)) {
      const std::size_t lead = offset % kPage;
      Buffer pages(round_up(lead + length, kPage));
      const ssize_t got = pread(fd_.get(), pages.data(), pages.size(), to_off(offset - lead));
      if (!set_direct(false)) return failure("read", path_);
      if (got >= static_cast<ssize_t>(lead + length)) {
        pages.narrow(lead, length);
        return pages;
      }
    }
    Buffer buffer(length);
    std::size_t done = 0;
    while (done < length) {
      const ssize_t got =
          pread(fd_.get(), buffer.data() + done, length - done, to_off(offset + done));
      if (got < 0 && errno != EINTR) return failure("read", path_);
      if (got == 0) break;
      if (got > 0) done += got;
    }
    buffer.narrow(0, done);
    return buffer;
  }

  Status write(std::uint64_t offset, Bytes bytes) override {
    std::size_t done = 0;
    const auto write_some = [&](std::size_t end) {
      const ssize_t put = pwrite(fd_.get(), bytes.data() + done, std::min(end - done, kPiece),
                                 to_off(offset + done));
      if (put <= 0) return false;
      done += put;
      Heartbeat::note_progress();
      return true;
    };
    const bool aligned =
        offset % kPage == 0 && reinterpret_cast<std::uintptr_t>(bytes.data()) % kPage == 0;
    if (bytes.size() >= kDirectFrom && aligned && set_direct(true)) {
      // Whatever this leaves unwritten goes the ordinary way, which reports any lasting error.
      const std::size_t whole_pages = bytes.size() / kPage * kPage;
      while (done < whole_pages && write_some(whole_pages)) {
      }
      if (!set_direct(false)) return failure("write", path_);
    }
    while (done < bytes.size()) {
      if (!write_some(bytes.size()) && errno != EINTR) return failure("write", path_);
    }
    return {};
  }

  Status sync() override {
    if (fdatasync(fd_.get()) != 0) return failure("sync", path_);
    return {};
  }

  Status allocate(std::uint64_t size) override {
    errno = posix_fallocate(fd_.get(), 0, to_off(size));
    if (errno != 0) return failure("make room for", path_);
    return {};
  }

  Status close() override {
    if (!fd_.close()) return failure("finish writing", path_);
    return {};
  }

 private:
  static off_t to_off(std::uint64_t offset) { return static_cast<off_t>(offset); }

  // Turning it on fails on filesystems without O_DIRECT.
  bool set_direct(bool direct) { return fcntl(fd_.get(), F_SETFL, direct ? O_DIRECT : 0) == 0; }

  Descriptor fd_;
  std::string path_;
};

class RealDisk final : public Disk {
 public:
  Result<std::unique_ptr<File>> open(const std::string& path, Mode mode) override {
    // O_NONBLOCK, so that a FIFO in a file's place cannot hold the call.
    int flags = O_CLOEXEC | O_NONBLOCK | (mode == Mode::read ? O_RDONLY : O_RDWR | O_CREAT);
    if (mode == Mode::create) flags |= O_EXCL;
    Descriptor fd(::open(path.c_str(), flags, S_IRUSR | S_IWUSR));
    if (!fd) return failure(mode == Mode::read ? "open" : "create", path);
    return std::make_unique<RealFile>(std::move(fd), path);
  }

  Status rename(const std::string& from, const std::string& to) override {
    if (std::rename(from.c_str(), to.c_str()) != 0) return failure("rename", from);
    return {};
  }

  Status remove(const std::string& path) override {
    if (unlink(path.c_str()) != 0 && errno != ENOENT) return failure("remove", path);
    return {};
  }

  Status make_folder(const std::string& path) override {
    if (mkdir(path.c_str(), S_IRWXU) != 0) return failure("make the folder", path);
    return {};
  }

  Status sync_folder(const std::string& path) override {
    const Descriptor fd(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    // EINVAL comes from filesystems, such as SMB, that have no folders to sync.
    if (!fd || (fsync(fd.get()) != 0 && errno != EINVAL)) return failure("sync", path);
    return {};
  }

  Result<std::vector<Listed>> list(const std::string& path) override {
    std::vector<Listed> names;
    std::error_code error;
    for (std::filesystem::directory_iterator entry(path, error), end; !error && entry != end;
         entry.increment(error)) {
      if (names.size() == kMostNames) {
        return fail(Fault::failed,
                    "{} holds over {} names, far more than strewfs puts there. Move out what is "
                    "not its own.",
                    quote(path), kMostNames);
      }
      Listed& item = names.emplace_back(entry->path().filename().string());
      std::error_code vanished;
      if (entry->is_directory(vanished)) {
        item.name += '/';
      } else if (const std::uint64_t size = entry->file_size(vanished); !vanished) {
        item.size = size;
      }
    }
    if (error) return system_failure(error.value(), "cannot list " + quote(path));
    return names;
  }

  Result<DiskSpace> space(const std::string& path) override {
    struct statvfs filesystem{};
    struct stat folder{};
    if (statvfs(path.c_str(), &filesystem) != 0 || stat(path.c_str(), &folder) != 0) {
      return failure("measure", path);
    }
    DiskSpace space{.device = folder.st_dev};
    // A size past 64 bits is another way of saying that there is none.
    if (__builtin_mul_overflow(filesystem.f_blocks, filesystem.f_frsize, &space.total)) {
      space.total = 0;
    }
    if (space.is_known()) {
      space.free = std::min(filesystem.f_bavail, filesystem.f_blocks) * filesystem.f_frsize;
    }
    return space;
  }

  // One process owns a catalog, so SQLite can keep its locks in memory and save system calls.
  [[nodiscard]] const char* sqlite_vfs() const override { return "unix-excl"; }
};

}  // namespace

Disk& real_disk() {
  // Never destroyed: a thread stuck on a dead disk may come back during exit.
  static RealDisk& instance = *new RealDisk;
  return instance;
}

}  // namespace strewfs
