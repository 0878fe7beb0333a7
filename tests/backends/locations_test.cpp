#include "backends/locations.h"

#include "backends/remote_space.h"
#include "tests/support/catch.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

namespace fs = std::filesystem;

// A made-up mount table and sysfs.
class Machine {
 public:
  Machine() {
    fs::create_directories(sysfs_ / "dev/block");
    fs::create_directories(sysfs_ / "class/block");
  }

  // `path` is "sda" for a disk, and "sda/sda1" for a partition.
  void add_device(const std::string& path, const std::string& number,
                  const std::vector<std::string>& built_on = {}) {
    const fs::path folder = sysfs_ / ("devices/" + path);
    fs::create_directories(folder / "slaves");
    if (path.contains('/')) write_file(folder / "partition", "1\n");
    fs::create_symlink(folder, sysfs_ / ("dev/block/" + number));
    fs::create_symlink(folder, sysfs_ / "class/block" / folder.filename());
    for (const std::string& lower : built_on) {
      fs::create_symlink(sysfs_ / ("class/block/" + lower), folder / "slaves" / lower);
    }
  }

  void mount(const std::string& point, const std::string& number, const std::string& type,
             const std::string& source = "none") {
    table_ += fmt::format("{} 1 {} / {} rw shared:1 - {} {} rw\n", ++mounts_, number, point, type,
                          source);
  }

  [[nodiscard]] MountTable mounts() const { return {table_, sysfs_.path()}; }

  [[nodiscard]] std::vector<std::string> sharing(const std::vector<MemberSetup>& backends,
                                                 const std::vector<std::string>& kinds = {}) const {
    return sharing_warnings(backends, kinds, mounts());
  }

 private:
  Scratch sysfs_;
  std::string table_ = "1 0 0:1 / / rw - tmpfs none rw\n";
  int mounts_ = 1;
};

MemberSetup folder(const std::string& name, const std::string& path) {
  return {.name = name, .folder = path};
}

MemberSetup remote(const std::string& name, const std::string& host) {
  return {.name = name, .server = host};
}

void check_one(const std::vector<std::string>& warnings, const std::string& words) {
  CAPTURE(words);
  REQUIRE(warnings.size() == 1);
  CHECK_THAT(warnings[0], says(words));
}

TEST_CASE_METHOD(Machine, "backends on one disk are found through partitions and stacked devices") {
  add_device("xa", "8:0");
  add_device("xa/xa1", "8:1");
  add_device("xa/xa2", "8:2");
  add_device("xa/xa3", "8:3");
  add_device("xa/xa4", "8:4");
  add_device("xb", "8:16");
  add_device("dm-0", "253:0", {"xa3"});
  mount("/first", "8:1", "ext4");
  mount("/second", "8:2", "fuseblk");
  mount("/crypt", "253:0", "xfs");
  mount("/btrfs", "0:40", "btrfs", "/dev/xa4");
  mount("/first2", "8:16", "ext4");

  const MemberSetup a = folder("a", "/first/a");
  CHECK(sharing({a, folder("b", "/first2/b"), folder("c", "/c")}).empty());
  for (const char* path : {"/first/b", "/second", "/crypt/b", "/btrfs/b"}) {
    check_one(sharing({a, folder("b", path)}), R"("a" and "b" are on the same disk (xa))");
  }
  check_one(sharing({a, folder("b", "/first/b"), folder("c", "/second/c")}), R"("a", "b" and "c")");
}

TEST_CASE_METHOD(Machine, "backends share a filesystem that has no disk, or a ZFS pool") {
  mount("/my\\040ram", "0:30", "tmpfs");
  mount("/z1", "0:31", "zfs", "tank/one");
  mount("/z2", "0:32", "zfs", "tank/two");
  mount("/auto", "0:33", "autofs");
  check_one(sharing({folder("a", "/my ram/a"), folder("b", "/my ram/b")}), "tmpfs at \"/my ram\"");
  check_one(sharing({folder("a", "/z1"), folder("b", "/z2")}), "ZFS pool \"tank\"");
  CHECK(sharing({folder("a", "/auto/a"), folder("b", "/auto/b")}).empty());
}

TEST_CASE_METHOD(Machine, "a mount that a later one hides does not count") {
  mount("/mnt/old", "0:30", "nfs", "nas:/x");
  mount("/mnt", "0:31", "tmpfs");
  CHECK(mounts().holding("/mnt/old/a").value().type == "tmpfs");
  CHECK_FALSE(MountTable("rubbish\n", "/none").holding("/a"));
}

TEST_CASE_METHOD(Machine, "backends on one server are found, however they reach it") {
  mount("/nfs", "0:30", "nfs4", "NAS:/export");
  mount("/smb", "0:31", "cifs", "//nas/share");
  mount("/ssh", "0:32", "fuse.sshfs", "me@nas:data");
  mount("/dav", "0:33", "fuse", "https://nas:8443/dav");
  for (const char* path : {"/nfs", "/smb", "/ssh", "/dav"}) {
    check_one(sharing({remote("a", "nas"), folder("b", path)}), "the same server (nas)");
  }
  check_one(sharing({remote("a", "localhost"), remote("b", "127.0.0.1")}), "the same server");
  CHECK(sharing({remote("a", "nas"), remote("b", "other")}).empty());
}

TEST_CASE_METHOD(Machine, "sharing that the target allows for is not warned of") {
  std::vector<MemberSetup> backends{remote("a", "nas"), remote("b", "nas")};
  for (MemberSetup& backend : backends) backend.domains["host"] = "nas";
  CHECK(sharing(backends, {"host"}).empty());
  CHECK(sharing(backends).size() == 1);
  backends[1].domains["host"] = "other";
  CHECK(sharing(backends, {"host"}).size() == 1);
}

TEST_CASE_METHOD(Machine, "FUSE and network filesystems are warned of, and disks are not") {
  const auto warnings_on = [&](const std::string& type) {
    mount("/" + type, "0:30", type, "key=Sesame");
    return caching_warnings({folder("a", "/" + type + "/a"), remote("b", "nas")}, mounts());
  };
  for (const char* type :
       {"fuse.rclone", "fuse.s3fs", "fuse.sshfs", "fuse", "nfs", "nfs4", "cifs"}) {
    const std::vector<std::string> warnings = warnings_on(type);
    check_one(warnings, "fencing");
    CHECK_THAT(warnings[0], says(type) && !says("Sesame"));
  }
  for (const char* type : {"fuseblk", "ext4", "exfat", "ntfs3", "tmpfs", "zfs"}) {
    CHECK(warnings_on(type).empty());
  }
}

TEST_CASE("a remote device number tells servers and sizes apart, and is never a local one") {
  CHECK(remote_device("a", 100 * kGiB) == remote_device("a", (100 * kGiB) + kMiB));
  CHECK(remote_device("a", 100 * kGiB) != remote_device("b", 100 * kGiB));
  CHECK(remote_device("a", 100 * kGiB) != remote_device("a", 200 * kGiB));
  CHECK(remote_device("a", 100 * kGiB) != remote_device("a", 113 * kGiB));
  CHECK(remote_device("", 0) > UINT32_MAX);
}

}  // namespace
}  // namespace strewfs::test
