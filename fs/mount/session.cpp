#include "fs/mount/session.h"

#include <fcntl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <fstream>

#include "base/descriptor.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/mount/mount_table.h"
#include "fs/mount/operations.h"
#include "fs/mount/request_loop.h"
#include "fs/mount/serving.h"

namespace strewfs {
namespace {

void end_serving(int /*signal*/) { RequestLoop::end(); }

void set_signal_handlers(void (*handler)(int)) {
  struct sigaction action{};
  action.sa_handler = handler;
  for (const int signal : {SIGTERM, SIGINT}) sigaction(signal, &action, nullptr);
  struct sigaction hang_up{};
  sigaction(SIGHUP, nullptr, &hang_up);
  if (hang_up.sa_handler != SIG_IGN) sigaction(SIGHUP, &action, nullptr);  // As under nohup.
}

void log_from_fuse(fuse_log_level level, const char* format, va_list arguments) {
  std::array<char, 1024> line{};
  if (std::vsnprintf(line.data(), line.size(), format, arguments) < 0) return;
  std::string_view text = line.data();
  if (text.ends_with('\n')) text.remove_suffix(1);
  log::write(level <= FUSE_LOG_ERR ? log::Level::error : log::Level::info, text);
}

// Of the newest strewfs mount there; zero if there is none.
dev_t device_at(const std::string& mount_point) {
  dev_t device = 0;
  for (const MountEntry& mount : strewfs_mounts().value_or(std::vector<MountEntry>{})) {
    if (mount.mount_point == mount_point) device = mount.device;
  }
  return device;
}

// Only root may; others stream in requests of 128 KiB, which costs more CPU.
void raise_read_ahead(dev_t device) {
  if (device == 0) return;
  std::ofstream(fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", major(device), minor(device)))
      << kKernelReadAhead / kKiB;
}

// Closes the connection and puts a broken pipe in its place, which polls as a dead connection does.
bool sever(int connection) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return false;
  const Descriptor reading(ends[0]);
  const Descriptor writing(ends[1]);
  return dup3(writing.get(), connection, O_CLOEXEC) == connection;
}

std::string escape_option(std::string_view value) {
  std::string escaped;
  for (const char letter : value) {
    if (letter == ',' || letter == '\\') escaped += '\\';
    escaped += letter;
  }
  return escaped;
}

}  // namespace

Session::Session() : context_(std::make_unique<MountContext>()) {}

Status Session::check_device() {
  if (Descriptor(open("/dev/fuse", O_RDWR | O_CLOEXEC))) return {};
  if (errno == EACCES) {
    return fail(Fault::failed,
                "/dev/fuse is closed to this user. Have root run `chmod 666 /dev/fuse`, as most "
                "systems do at boot; or mount as root, with -o allow_other.");
  }
  return fail(Fault::failed,
              "{}. Have root run `modprobe fuse`; a container needs --device /dev/fuse and "
              "--cap-add SYS_ADMIN.",
              system_failure(errno, "cannot open /dev/fuse").error().message);
}

Result<std::unique_ptr<Session>> Session::prepare(const std::string& state_dir,
                                                  const std::vector<std::string>& options,
                                                  bool read_only) {
  fuse_set_log_func(log_from_fuse);
  std::vector<std::string> words{"strewfs"};
  for (const std::string& option : options) {
    // libfuse takes it, and then fails the mount after it has seemed to succeed.
    if (("," + option).contains(",max_read="))
      return fail(Fault::invalid, "-o max_read is not supported. Leave it out.");
    words.insert(words.end(), {"-o", option});
  }
  // Last, so that they win.
  if (read_only) words.emplace_back("-oro");
  words.push_back("-odefault_permissions,noatime,subtype=strewfs,fsname=" +
                  escape_option(state_dir));
  std::vector<char*> pointers;
  pointers.reserve(words.size());
  for (std::string& word : words) pointers.push_back(word.data());

  std::unique_ptr<Session> session(new Session);
  fuse_args arguments{static_cast<int>(pointers.size()), pointers.data(), 0};
  session->session_ = fuse_session_new(&arguments, &fuse_operations(), sizeof(fuse_lowlevel_ops),
                                       session->context_.get());
  fuse_opt_free_args(&arguments);
  if (session->session_ == nullptr) {
    return fail(Fault::invalid,
                "FUSE refused the -o options; `man mount.fuse3` lists those it takes");
  }
  return session;
}

Session::~Session() {
  if (session_ == nullptr) return;
  if (loop_) set_signal_handlers(SIG_IGN);
  loop_.reset();
  if (mounted_) unmount();
  fuse_session_destroy(session_);
}

Status Session::mount(LiveVolume& volume, const std::string& mount_point) {
  const std::shared_ptr<Volume> opened = TRY(volume.get());
  context_->session = session_;
  context_->volume = &volume;
  context_->follows = opened->follows();
  context_->opens_alone = opened->writable() && !volume.is_clustered();
  // Until here a signal simply ends the process, which may be in a long recovery.
  loop_ = std::make_unique<RequestLoop>(session_);
  set_signal_handlers(end_serving);
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  if (fuse_session_mount(session_, mount_point.c_str()) != 0) {
    return fail(
        Fault::failed,
        "cannot mount on {}. An ordinary user needs write access to that folder, fusermount3 "
        "from the package fuse3, and for -o allow_other, user_allow_other in /etc/fuse.conf.",
        quote(mount_point));
  }
  mounted_ = true;
  mount_point_ = mount_point;
  device_ = device_at(mount_point);
  raise_read_ahead(device_);
  // Attributes alone, which takes no lock. The kernel drops the pages when it sees the new ones.
  volume.continuity().references.tell_changes([this](InodeId id) {
    context_->volume->continuity().handles.note_change(id);
    fuse_lowlevel_notify_inval_inode(session_, id, -1, 0);
  });
  return {};
}

void Session::unmount() {
  context_->volume->continuity().references.tell_changes({});
  // libfuse unmounts a live connection by its path, where after a lazy unmount another may be. Of
  // a dead one it only frees what it holds.
  if (device_at(mount_point_) == device_ || sever(fuse_session_fd(session_))) {
    fuse_session_unmount(session_);
  }
  mounted_ = false;
}

Status Session::serve() {
  const Status served = loop_->run();
  set_signal_handlers(SIG_IGN);  // A second signal must not cut the last sync short.
  loop_.reset();
  unmount();
  return served;
}

}  // namespace strewfs
