#include <linux/posix_acl.h>

#include <set>

#include "fs/volume/acl.h"
#include "fs/volume/report.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace strewfs::test {
namespace {

namespace fs = std::filesystem;
using Mode = FaultyBackend::Mode;
using Rename = Tree::Rename;
using Names = std::vector<std::string>;

Tree::Name top(std::string name) { return {kRootInode, std::move(name)}; }

// Up to `most` names from `offset`, which it moves on.
Names list_some(TestVolume& volume, Tree::Listing& listing, std::uint64_t& offset,
                std::size_t most) {
  Names names;
  must(volume->tree().list(listing, offset, false,
                           [&](const std::string& name, const Inode&, std::uint64_t next) {
                             if (names.size() == most) return false;
                             names.push_back(name);
                             offset = next;
                             return true;
                           }));
  return names;
}

// Every inode below a directory, by path.
std::map<std::string, Inode> walk(TestVolume& volume, InodeId directory = kRootInode) {
  std::map<std::string, Inode> found{{".", must(volume->attributes().get(directory))}};
  Tree::Listing listing{directory};
  std::uint64_t offset = 2;
  for (const std::string& name : list_some(volume, listing, offset, SIZE_MAX)) {
    const Inode inode = found[name] = must(volume->tree().lookup({directory, name}));
    if (!inode.is_directory()) continue;
    for (const auto& [path, below] : walk(volume, inode.id)) found[name + "/" + path] = below;
  }
  return found;
}

// In the kernel's format, with one named user. Each digit of `permissions` is for one entry: the
// owner, that user, the group, the mask and others.
std::string acl_of(std::string_view permissions) {
  std::string xattr("\2\0\0\0", 4);
  std::size_t index = 0;
  for (const char tag : {ACL_USER_OBJ, ACL_USER, ACL_GROUP_OBJ, ACL_MASK, ACL_OTHER}) {
    xattr += {tag, 0, static_cast<char>(permissions[index++] - '0'), 0};
    xattr += tag == ACL_USER ? std::string("\x2A\0\0\0", 4) : "\xFF\xFF\xFF\xFF";
  }
  return xattr;
}

Status set_xattr(TestVolume& volume, const Xattr& xattr) {
  return volume->attributes().set_xattr(xattr, Attributes::SetXattr::either,
                                        [](std::uint32_t) { return true; });
}

TEST_CASE("calls that POSIX refuses give its errors and change nothing") {
  TestVolume volume;
  Tree& tree = volume->tree();
  const InodeId file = volume.make_file("file");
  const InodeId full = volume.make_directory("full");
  const InodeId inner = volume.make_directory("inner", full);
  volume.make_directory("empty");
  const InodeId unlinked = volume.make_file("unlinked");
  const InodeId removed = volume.make_directory("removed");
  must(tree.unlink(top("unlinked")));
  must(tree.remove_directory(top("removed")));
  const auto before = walk(volume);

  CHECK(errno_of(tree.rename(top("missing"), top("file"), Rename::replace)) == ENOENT);
  CHECK(errno_of(tree.rename(top("file"), top("empty"), Rename::replace)) == EISDIR);
  CHECK(errno_of(tree.rename(top("empty"), top("file"), Rename::replace)) == ENOTDIR);
  CHECK(errno_of(tree.rename(top("empty"), top("full"), Rename::replace)) == ENOTEMPTY);
  CHECK(errno_of(tree.rename({full, "inner"}, top("full"), Rename::replace)) == ENOTEMPTY);
  CHECK(errno_of(tree.rename(top("full"), {inner, "loop"}, Rename::replace)) == EINVAL);
  CHECK(errno_of(tree.rename(top("file"), {removed, "x"}, Rename::replace)) == ENOENT);
  CHECK(errno_of(tree.rename(top("file"), top("empty"), Rename::no_replace)) == EEXIST);
  CHECK(errno_of(tree.rename(top("file"), top("missing"), Rename::exchange)) == ENOENT);
  CHECK(errno_of(tree.rename(top("full"), {full, "inner"}, Rename::exchange)) == EINVAL);
  CHECK(errno_of(tree.rename({full, "inner"}, top("full"), Rename::exchange)) == EINVAL);

  CHECK(errno_of(tree.link(file, top("empty"))) == EEXIST);
  CHECK(errno_of(tree.link(full, top("new"))) == EPERM);
  CHECK(errno_of(tree.link(unlinked, top("new"))) == ENOENT);
  CHECK(errno_of(tree.link(file, {file, "new"})) == ENOTDIR);
  CHECK(errno_of(tree.link(file, top(std::string(256, 'x')))) == ENAMETOOLONG);
  CHECK(errno_of(tree.link(file, top("a/b"))) == EINVAL);

  CHECK(errno_of(tree.remove_directory(top("full"))) == ENOTEMPTY);
  CHECK(errno_of(tree.remove_directory(top("file"))) == ENOTDIR);
  CHECK(errno_of(tree.remove_directory(top("missing"))) == ENOENT);
  CHECK(errno_of(tree.unlink(top("empty"))) == EISDIR);
  CHECK(errno_of(tree.create(top("file"), {S_IFREG}, {})) == EEXIST);
  CHECK(errno_of(tree.create({removed, "x"}, {S_IFREG}, {})) == ENOENT);

  CHECK(walk(volume) == before);
  must(volume->fsync());
  volume.crash_and_reopen();
  CHECK(walk(volume) == before);
}

TEST_CASE("renames keep link counts and parents right") {
  TestVolume volume;
  Tree& tree = volume->tree();
  const auto inode = [&](InodeId id) { return must(volume->attributes().get(id)); };
  const InodeId left = volume.make_directory("left");
  const InodeId right = volume.make_directory("right");
  const InodeId moved = volume.make_directory("moved", left);
  const InodeId file = volume.make_file("file", right);

  must(tree.rename({left, "moved"}, {right, "file"}, Rename::exchange));
  CHECK(must(tree.lookup({left, "moved"})).id == file);
  CHECK(inode(moved).parent == right);
  CHECK(inode(left).links == 2);
  CHECK(inode(right).links == 3);

  must(tree.link(file, top("twin")));
  must(tree.rename(top("twin"), {left, "moved"}, Rename::replace));
  CHECK(must(tree.lookup(top("twin"))).links == 2);
  volume.make_file("other");
  must(tree.rename(top("other"), top("twin"), Rename::replace));
  CHECK(inode(file).links == 1);

  must(tree.unlink({left, "moved"}));
  must(tree.rename({right, "file"}, top("left"), Rename::replace));
  CHECK(inode(left).links == 0);
  CHECK(inode(right).links == 2);
  CHECK(inode(kRootInode).links == 4);
}

TEST_CASE("a listing shows each lasting name once, whatever comes and goes meanwhile") {
  TestVolume volume;
  Random random;
  std::set<std::string> present;
  for (int i = 0; i < 300; ++i) {
    volume.make_file(*present.insert(std::to_string(random.next())).first);
    if (i == 150) must(volume->fsync());
  }
  std::set<std::string> unseen = present;
  Tree::Listing listing{kRootInode};
  std::uint64_t offset = 0;
  REQUIRE(list_some(volume, listing, offset, 2) == Names{".", ".."});
  for (Names page; !(page = list_some(volume, listing, offset, random.between(1, 9))).empty();) {
    for (const std::string& name : page) REQUIRE(unseen.erase(name) == 1);
    const std::string victim = *std::next(present.begin(), random.below(present.size()));
    // Sometimes the very entry that the offset came from.
    const std::string gone = random.one_in(2) ? page.back() : victim;
    must(volume->tree().rename(top(gone), top(gone + "-renamed"), Rename::no_replace));
    present.erase(gone);
    unseen.erase(gone);
    // A name that is saved over lasts.
    volume.make_file("draft");
    must(volume->tree().rename(top("draft"), top(*present.begin()), Rename::replace));
    if (random.one_in(10)) must(volume->fsync());
  }
  CHECK(unseen.empty());
}

TEST_CASE("an unlinked file lasts as long as its references, and no longer than the mount") {
  TestVolume volume;
  const std::string contents = Random().bytes(200'000);
  const InodeId file = volume.make_file_of("file", contents);
  must(set_xattr(volume, {file, "user.note", "x"}));
  must(volume->tree().lookup(top("file")));
  must(volume->tree().unlink(top("file")));
  volume->references().release(file, 1);
  must(volume->sync());
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), contents);
  CHECK(must(report_space(*volume)).live_bytes == contents.size());

  SECTION("the last reference goes") { volume->references().release(file, 1); }
  SECTION("the mount crashes") { volume.crash_and_reopen(); }
  CHECK(errno_of(volume->attributes().get(file)) == ESTALE);
  CHECK(must(volume->attributes().list_xattrs(file)).empty());
  must(volume->sync());
  const SpaceReport space = must(report_space(*volume));
  CHECK(space.inodes == 1);
  CHECK(space.live_bytes == 0);
  CHECK(space.dead_bytes == contents.size());
}

TEST_CASE("a copy outlives the file whose extents it shares") {
  TestVolume volume;
  const std::string contents = Random().bytes(200'000);
  const InodeId original = volume.make_file_of("original", contents);
  const InodeId copy = volume.make_file("copy");
  must(volume->files().copy(original, 0, copy, 0, contents.size()));
  must(volume->sync());
  volume->references().release(original, 1);
  must(volume->tree().unlink(top("original")));
  must(volume->sync());
  volume.crash_and_reopen();
  CHECK(must(report_space(*volume)).live_bytes == contents.size());
  REQUIRE_SAME_BYTES(must(volume.read_all(copy)), contents);
}

TEST_CASE("a default ACL is handed down in place of the umask, and follows chmod") {
  TestVolume volume;
  Attributes& attributes = volume->attributes();
  const auto mode_of = [&](InodeId id) { return must(attributes.get(id)).mode & ALLPERMS; };
  const InodeId shared = volume.make_directory("shared");
  CHECK(mode_of(shared) == 0755);
  must(set_xattr(volume, {shared, Acl::kDefaultName, acl_of("77571")}));

  const InodeId file = volume.make_file("file", shared);
  CHECK(mode_of(file) == 0660);
  CHECK(must(attributes.get_xattr(file, Acl::kAccessName)) == acl_of("67560"));
  CHECK(errno_of(attributes.get_xattr(file, Acl::kDefaultName)) == ENODATA);

  const InodeId directory = volume.make_directory("directory", shared);
  CHECK(mode_of(directory) == 0771);
  CHECK(must(attributes.get_xattr(directory, Acl::kDefaultName)) == acl_of("77571"));

  const Inode symlink = must(volume->tree().create(
      {shared, "symlink"}, {.mode = S_IFLNK | 0777, .symlink = "file"}, TestVolume::kOwner));
  CHECK(mode_of(symlink.id) == 0777);
  CHECK(must(attributes.list_xattrs(symlink.id)).empty());

  must(attributes.update(file, {.permissions = 0404}));
  CHECK(must(attributes.get_xattr(file, Acl::kAccessName)) == acl_of("47504"));
  must(set_xattr(volume, {file, Acl::kAccessName, acl_of("70142")}));
  CHECK(mode_of(file) == 0742);
  CHECK(errno_of(set_xattr(volume, {file, Acl::kDefaultName, acl_of("77571")})) == EACCES);
  CHECK(errno_of(set_xattr(volume, {file, Acl::kAccessName, acl_of("77571").substr(0, 28)})) ==
        EINVAL);
}

TEST_CASE("a set-group-id directory hands down its group, and the bit to directories") {
  TestVolume volume;
  const InodeId shared = volume.make_directory("shared");
  must(volume->attributes().update(shared, {.permissions = 02775, .gid = 55}));
  const Inode file = must(volume->attributes().get(volume.make_file("file", shared)));
  const Inode directory = must(volume->attributes().get(volume.make_directory("sub", shared)));
  CHECK(file.gid == 55);
  CHECK(file.mode == (S_IFREG | 0644));
  CHECK(directory.gid == 55);
  CHECK(directory.mode == (S_IFDIR | 02755));
}

TEST_CASE("a new volume is refused where another is, before its key is saved") {
  TestVolume existing;
  const InodeId file = existing.make_file_of("file", "precious");
  must(existing->sync());
  existing.crash();

  TestVolume fresh{TestVolume::Unmade{}};
  SECTION("in state_dir") { fresh.options().state_dir = existing.options().state_dir; }
  SECTION("on a backend") { fresh.options().backends.back() = existing.options().backends.back(); }
  bool key_saved = false;
  const Status made = fresh.create([&] {
    key_saved = true;
    return Status{};
  });
  CHECK(error_of(made).fault == Fault::exists);
  CHECK_FALSE(key_saved);
  CHECK_FALSE(fs::exists(fresh.folder(0)));

  must(existing.open());
  CHECK(existing->fleet().online().size() == 5);
  CHECK(must(existing.read_all(file)) == "precious");
}

TEST_CASE("a creation that fails takes back what it wrote, so it can be tried again") {
  TestVolume volume{TestVolume::Unmade{}};
  SECTION("the key cannot be saved") {
    CHECK_FALSE(volume.create([]() -> Status { return refuse(EROFS); }));
    CHECK_FALSE(fs::exists(volume.folder(0)));
  }
  SECTION("a backend cannot be reached") {
    volume.backend(3).set(Mode::down, kMarkerName);
    CHECK_THAT(error_of(volume.create()).message, says("\"b3\""));
  }
  SECTION("a backend fails halfway through its marker") {
    volume.backend(3).set(Mode::failing_puts);
    CHECK_THAT(error_of(volume.create()).message, says("\"b3\""));
  }
  SECTION("state_dir cannot be made") {
    fs::create_symlink("no/such/folder", volume.options().state_dir);
    CHECK_FALSE(volume.create());
    fs::remove(volume.options().state_dir);
  }
  volume.set_all_backends(Mode::healthy);
  volume.options().key = Key::random();
  must(volume.create());
  must(volume.open());
  CHECK(must(volume->attributes().get(kRootInode)).uid == TestVolume::kOwner.uid);
}

TEST_CASE("a volume does not open with another key") {
  TestVolume volume;
  volume.crash();
  volume.options().key = Key::random();
  CHECK(error_of(volume.open()).fault == Fault::foreign);
}

TEST_CASE("a known backend whose folder is empty is taken as unplugged, and left alone") {
  TestVolume volume;
  volume.crash();
  fs::remove_all(volume.folder(2));
  fs::create_directory(volume.folder(2));
  must(volume.open());
  volume.make_file_of("file", "contents");
  must(volume->sync());
  CHECK(fs::is_empty(volume.folder(2)));
  CHECK(must(report_status(*volume)).health == Health::degraded);
}

}  // namespace
}  // namespace strewfs::test
