#include "base/mounts.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <sstream>

#include "base/text.h"

namespace strewfs {
namespace {

namespace fs = std::filesystem;

constexpr int kDeepestDeviceStack = 8;

constexpr auto kNetworkTypes =
    std::to_array<std::string_view>({"nfs", "nfs4", "cifs", "smb3", "9p", "afs", "ceph", "coda",
                                     "davfs", "lustre", "vboxsf", "virtiofs"});

// The kernel writes a space, and the like, as a backslash and three octal digits.
std::string unescape(const std::string& field) {
  std::string text;
  for (std::size_t at = 0; at < field.size(); ++at) {
    unsigned char value = field[at];
    if (value == '\\' && at + 3 < field.size()) {
      std::from_chars(&field[at + 1], &field[at + 4], value, 8);
      at += 3;
    }
    text += static_cast<char>(value);
  }
  return text;
}

std::optional<Mount> parse_line(const std::string& line) {
  std::istringstream stream(line);
  const std::vector<std::string> fields{std::istream_iterator<std::string>(stream), {}};
  const auto dash = std::ranges::find(fields, "-");
  if (dash - fields.begin() < 6 || fields.end() - dash < 3) return std::nullopt;
  return Mount{fields[0], fields[1], fields[2], unescape(fields[4]), dash[1], unescape(dash[2])};
}

bool contains_path(std::string_view folder, std::string_view path) {
  return path.starts_with(folder) &&
         (folder == "/" || path.size() == folder.size() || path[folder.size()] == '/');
}

// `entry` is a block device's folder in sysfs, or a link to it.
void add_disks(const fs::path& entry, int depth, std::set<std::string>& disks) {
  std::error_code unknown;
  fs::path device = fs::canonical(entry, unknown);
  if (unknown || depth > kDeepestDeviceStack) return;
  if (fs::exists(device / "partition", unknown)) device = device.parent_path();
  bool is_stacked = false;
  for (fs::directory_iterator lower(device / "slaves", unknown), end; !unknown && lower != end;
       lower.increment(unknown)) {
    is_stacked = true;
    add_disks(lower->path(), depth + 1, disks);
  }
  if (!is_stacked) disks.insert(device.filename());
}

}  // namespace

bool Mount::may_cache() const {
  return type == "fuse" || type.starts_with("fuse.") || std::ranges::count(kNetworkTypes, type) > 0;
}

std::string Mount::server() const {
  std::string_view host = source;
  if (type == "cifs" || type == "smb3" || (may_cache() && host.starts_with("http"))) {
    if (!host.contains("//")) return "";
    host.remove_prefix(host.find("//") + 2);
  } else if (type != "nfs" && type != "nfs4" && type != "fuse.sshfs") {
    return "";
  }
  host = host.substr(0, host.find('/'));
  if (host.contains('@')) host.remove_prefix(host.rfind('@') + 1);
  if (host.starts_with('[')) return lower_case(host.substr(1, host.find(']') - 1));
  return lower_case(host.substr(0, host.find(':')));
}

MountTable MountTable::current() {
  std::ostringstream text;
  text << std::ifstream("/proc/self/mountinfo").rdbuf();
  return {text.view(), "/sys"};
}

MountTable::MountTable(std::string_view mountinfo, std::string sysfs) : sysfs_(std::move(sysfs)) {
  std::istringstream lines{std::string(mountinfo)};
  for (std::string line; std::getline(lines, line);) {
    if (std::optional<Mount> mount = parse_line(line)) mounts_.push_back(std::move(*mount));
  }
}

// The mount with the longest matching path may be hidden by a later one above it, so this walks
// down the tree of mounts as the kernel does.
std::optional<Mount> MountTable::holding(std::string_view path) const {
  const Mount* found = nullptr;
  for (std::size_t steps = 0; steps < mounts_.size(); ++steps) {
    const Mount* next = nullptr;
    for (const Mount& mount : mounts_) {
      if (&mount == found || !contains_path(mount.point, path)) continue;
      if (found != nullptr && mount.parent_id != found->id) continue;
      if (next == nullptr || mount.point.size() < next->point.size()) next = &mount;
    }
    if (next == nullptr) break;
    found = next;
  }
  // An automount that has not been triggered says nothing about what it will mount.
  if (found == nullptr || found->type == "autofs") return std::nullopt;
  return *found;
}

std::set<std::string> MountTable::disks_under(const Mount& mount) const {
  std::set<std::string> disks;
  add_disks(fs::path(sysfs_) / "dev/block" / mount.device, 0, disks);
  // Btrfs has a made-up device number, so only its source names the disk.
  if (disks.empty() && mount.source.starts_with("/dev/")) {
    std::error_code unknown;
    const fs::path node = fs::weakly_canonical(mount.source, unknown);
    if (!unknown) add_disks(fs::path(sysfs_) / "class/block" / node.filename(), 0, disks);
  }
  return disks;
}

}  // namespace strewfs
