#include <sys/mount.h>

#include <filesystem>

#include "backends/sftp/session.h"
#include "base/heartbeat.h"
#include "tests/backends/conformance.h"
#include "tests/backends/sftp/site.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

template <typename Call>
auto in_background(Call call) {
  return std::async(std::launch::async, std::move(call));
}

bool has_begun(const std::string& path) {
  std::error_code missing;
  return fs::file_size(path, missing) > 0 && !missing;
}

std::size_t files_in(const std::string& folder) {
  return std::distance(fs::directory_iterator(folder), {});
}

class SmallDisk {
 public:
  SmallDisk(std::string path, const char* options) : path_(std::move(path)) {
    fs::create_directories(path_);
    REQUIRE(mount("tmpfs", path_.c_str(), "tmpfs", 0, options) == 0);
  }
  SmallDisk(const SmallDisk&) = delete;
  SmallDisk& operator=(const SmallDisk&) = delete;
  ~SmallDisk() { umount2(path_.c_str(), MNT_DETACH); }

  [[nodiscard]] bool unmount() const { return umount(path_.c_str()) == 0; }

 private:
  std::string path_;
};

TEST_CASE("SFTP keeps the contract") {
  const Site site;
  check_conformance(*site.backend());
}

TEST_CASE("SFTP keeps the contract on a server without extensions") {
  static Site site("ForceCommand internal-sftp -P fsync,posix-rename,statvfs,expand-path");
  const Scratch place;
  site.settings.path = place / "volume";
  const auto backend = site.backend();
  check_conformance(*backend);
  CHECK(!must(backend->space({})));
}

TEST_CASE("OpenSSH syncs a folder, and is known to work in order") {
  const Site site;
  const auto session =
      must(sftp::Session::open(must(sftp::open_channel(site.settings, {})), 30s, {}));
  CHECK(session->is_sequential());
  REQUIRE(session->offers(sftp::kFsync));
  const auto folder =
      must(session->ask<sftp::Opened>(sftp::Request::open(site.home.path(), sftp::OpenMode::read)));
  REQUIRE(folder.has_value());
  CHECK(must(session->ask<sftp::Done>(sftp::Request::fsync(folder->handle))).has_value());
}

TEST_CASE("objects and folders on an SFTP server") {
  Site site;
  site.settings.path += " with %h, 'quotes' and ü/";
  const auto backend = site.marked_backend();
  CHECK(backend->is_remote());
  CHECK_FALSE(backend->writes_in_place());  // So a new writer puts the last record again.
  must(backend->put("data/ab/object", bytes_of("first"), {}));

  SECTION("they are private") {
    CHECK(fs::status(site.path_of("")).permissions() == fs::perms::owner_all);
    CHECK(fs::status(site.path_of("data/ab")).permissions() == fs::perms::owner_all);
    CHECK(fs::status(site.path_of("data/ab/object")).permissions() ==
          (fs::perms::owner_read | fs::perms::owner_write));
  }
  SECTION("no folder is made where the marker is missing") {
    fs::remove_all(site.path_of("data"));
    fs::remove(site.path_of(kMarkerName));
    const auto fresh = site.backend();
    for (Backend* user : {backend.get(), fresh.get()}) {
      const Error error = error_of(user->put("data/ab/other", bytes_of("x"), {}));
      CHECK(error.fault == Fault::unreachable);
      CHECK_THAT(error.message, says("is the disk mounted?"));
    }
    CHECK(fs::is_empty(site.settings.path));
  }
  SECTION("a folder that vanished beside the marker is made again") {
    fs::remove_all(site.path_of("data"));
    must(backend->put("data/ab/other", bytes_of("x"), {}));
    CHECK(read_file(site.path_of("data/ab/other")) == "x");
  }
  SECTION("a file that was just read is not seen once it is gone or replaced") {
    CHECK(contents_of(*backend, "data/ab/object") == "first");
    must(backend->put("data/ab/object", bytes_of("again"), {}));
    CHECK(contents_of(*backend, "data/ab/object") == "again");
    fs::remove(site.path_of("data/ab/object"));
    write_file(site.path_of("data/ab/object"), "a longer one");
    CHECK(contents_of(*backend, "data/ab/object") == "a longer one");
    fs::remove(site.path_of("data/ab/object"));
    CHECK(error_of(backend->get("data/ab/object", 0, 1, {})).fault == Fault::not_found);
  }
  SECTION("a swapped marker is seen at once, even with the same size and time") {
    const std::string other(contents_of(*backend, kMarkerName).size(), 'x');
    const auto time = fs::last_write_time(site.path_of(kMarkerName));
    fs::remove(site.path_of(kMarkerName));
    write_file(site.path_of(kMarkerName), other);
    fs::last_write_time(site.path_of(kMarkerName), time);
    CHECK(contents_of(*backend, kMarkerName) == other);
  }
  SECTION("what cannot be read is not reported missing") {
    CHECK(error_of(backend->get("data/ab", 0, 1, {})).fault == Fault::failed);
  }
  SECTION("the largest offset is past the end") {
    CHECK(must(backend->get("data/ab/object", UINT64_MAX, UINT64_MAX, {})).size() == 0);
  }
  SECTION("a long listing is whole, and follows links") {
    std::vector<Listed> wanted{{"ab/"}, {"link/"}, {"nowhere", 0}};
    fs::create_directory_symlink("ab", site.path_of("data/link"));
    fs::create_symlink("missing", site.path_of("data/nowhere"));
    for (int i = 0; i < 3000; ++i) {
      write_file(site.path_of(fmt::format("data/{}", i)), "xy");
      wanted.push_back({std::to_string(i), 2});
    }
    std::vector<Listed> listed = must(backend->list("data", {}));
    std::ranges::sort(wanted);
    std::ranges::sort(listed);
    CHECK(listed == wanted);
  }
  SECTION("the listing after a put shows the whole object, new or repeated") {
    const std::string contents = Random().bytes(3 * kMiB);
    for (int round = 0; round < 2; ++round) {
      CHECK(must(backend->put_then_list("log/0/a", bytes_of(contents), "log/0", {})) ==
            std::vector<Listed>{{"a", contents.size()}});
    }
    CHECK(must(backend->put_then_list("log/0/b", {}, "claims", {})).empty());
  }
  SECTION("a file is no place for a volume") {
    site.settings.path = site.path_of("data/ab/object");
    CHECK_THAT(error_of(site.backend()->create({})).message, says("choose a folder"));
  }
}

TEST_CASE("a relative SFTP path starts where the server starts") {
  const Scratch start;
  Site site("ForceCommand internal-sftp -d " + start.path());
  site.settings.path = GENERATE("", "a/b");
  must(site.marked_backend()->put("data/object", bytes_of("x"), {}));
  CHECK(read_file(start / site.path_of("data/object")) == "x");
}

TEST_CASE("a read-only SFTP server says so") {
  Site site("ForceCommand internal-sftp -R");
  fs::create_directories(site.settings.path);
  write_file(site.path_of("object"), "kept");
  const auto backend = site.backend();
  CHECK(contents_of(*backend, "object") == "kept");
  CHECK_THAT(error_of(backend->put("new", bytes_of("x"), {})).message, says("permission denied"));
  CHECK_THAT(error_of(backend->remove("object", {})).message, says("permission denied"));
}

TEST_CASE("a small disk behind an SFTP server") {
  const Site site;
  const SmallDisk disk(site.settings.path, "size=4m,nr_inodes=16");
  const auto backend = site.marked_backend();
  const std::string contents = Random().bytes(3 * kMiB);
  must(backend->put("data/first", bytes_of(contents), {}));
  CHECK(must(backend->space({}))->total == 4 * kMiB);

  SECTION("is full, which leaves no part and harms no object") {
    CHECK(error_of(backend->put("data/second", bytes_of(contents), {})).fault == Fault::no_space);
    CHECK(error_of(backend->put("data/first", bytes_of(contents), {})).fault == Fault::no_space);
    CHECK(files_in(site.path_of("data")) == 1);
    REQUIRE_SAME_BYTES(contents_of(*backend, "data/first"), contents);
  }
  SECTION("is one device for all the backends on it, and not for others") {
    const auto device_at = [&](const std::string& path) {
      SftpSettings settings = site.settings;
      settings.path = path;
      return must(make_sftp_backend(settings)->space({})).value().device;
    };
    const std::uint64_t device = must(backend->space({})).value().device;
    CHECK(device > UINT32_MAX);
    CHECK(device_at(site.path_of("data")) == device);
    CHECK(device_at(parent_of(site.settings.path)) != device);
  }
  SECTION("runs out of inodes") {
    must(backend->remove("data/first", {}));
    Status stored;
    for (int i = 0; i < 16 && stored; ++i) stored = backend->put(std::to_string(i), {}, {});
    CHECK(error_of(stored).fault == Fault::no_space);
    CHECK(error_of(backend->put("new/folder", {}, {})).fault == Fault::no_space);
  }
  SECTION("can be unmounted soon after a read, and is then left alone") {
    must(backend->get("data/first", 0, 1, {}));
    wait_until([&] { return disk.unmount(); });
    CHECK(error_of(backend->put("data/second", {}, {})).fault == Fault::unreachable);
    CHECK(fs::is_empty(site.settings.path));
  }
}

TEST_CASE("SFTP sessions are capped and reused, through changes of the cipher's key") {
  Site site("RekeyLimit 512K");
  site.settings.max_connections = 3;
  const auto backend = site.marked_backend();
  const std::string contents = Random().bytes((3 * kMiB) + 1);
  std::vector<std::future<Result<Buffer>>> calls(12);
  for (int i = 0; auto& call : calls) {
    call = in_background([&, name = fmt::format("data/{}", i++)]() -> Result<Buffer> {
      TRY(backend->put(name, bytes_of(contents), {}));
      return backend->get(name, 0, 4 * kMiB, {});
    });
  }
  for (auto& call : calls) REQUIRE_SAME_BYTES(text_of(must(call.get()).bytes()), contents);
  CHECK(site.logins() <= 3);
}

TEST_CASE("an SFTP server that takes one login at a time serves many callers") {
  Site site("MaxStartups 1");
  site.slow_down(20, 100);
  wait_until([&] { return site.backend()->create({}).has_value(); });
  const auto backend = site.marked_backend();
  std::vector<std::future<Status>> puts(8);
  for (std::size_t i = 0; i < puts.size(); ++i) {
    puts[i] = in_background([&, i] { return backend->put(std::to_string(i), bytes_of("x"), {}); });
  }
  for (auto& put : puts) must(put.get());
  CHECK(files_in(site.settings.path) == 9);
}

TEST_CASE("an SFTP server is killed, and comes back") {
  Site site;
  site.slow_down(2, 4);
  const auto backend = site.marked_backend();
  const std::string contents = Random().bytes(16 * kMiB);
  write_file(site.path_of("old"), contents);
  // The line stands still meanwhile, so that the transfer cannot end first.
  const auto restart = [&] {
    site.cut_or_restore_line();
    site.server->start();
    site.cut_or_restore_line();
  };

  SECTION("while idle, which no call notices") { site.server->start(); }
  SECTION("while idle, and the news comes only during the next call") {
    site.cut_or_restore_line();
    site.server->start();
    auto get = in_background([&] { return backend->get("old", 0, 9, {}); });
    CHECK(get.wait_for(100ms) == std::future_status::timeout);
    site.cut_or_restore_line();
    CHECK(text_of(must(get.get()).bytes()) == contents.substr(0, 9));
  }
  SECTION("in the middle of a put") {
    auto put = in_background([&] { return backend->put("new", bytes_of(contents), {}); });
    wait_until([&] { return has_begun(site.path_of("new")); });
    restart();
    CHECK(error_of(put.get()).fault == Fault::busy);
  }
  SECTION("in the middle of a repeated put") {
    auto put = in_background([&] { return backend->put("old", bytes_of(contents), {}); });
    wait_until([&] { return files_in(site.settings.path) == 3; });
    restart();
    CHECK(error_of(put.get()).fault == Fault::busy);
  }
  SECTION("in the middle of a get") {
    Heartbeat heart;
    auto get = in_background([&] {
      const Heartbeat::Scope scope(heart);
      return backend->get("old", 0, contents.size(), {});
    });
    // The first beat may be a late reply to an earlier call, and a get with no answer is repeated.
    wait_until([&] { return heart.last() != Instant(); });
    wait_until([&, first = heart.last()] { return heart.last() > first + 200ms; });
    restart();
    CHECK(error_of(get.get()).fault == Fault::busy);
  }
  must(backend->put("new", bytes_of(contents).first(kMiB), {}));
  REQUIRE_SAME_BYTES(read_file(site.path_of("new")), contents.substr(0, kMiB));
  REQUIRE_SAME_BYTES(read_file(site.path_of("old")), contents);
}

TEST_CASE("the SFTP timeout counts silence, not time") {
  Site site;
  site.slow_down(2, 2);
  site.settings.timeout = 1500ms;
  const auto backend = site.marked_backend();
  const std::string contents = Random().bytes(4 * kMiB);

  SECTION("a slow transfer outlasts it") {
    must(backend->put("object", bytes_of(contents), {}));
    REQUIRE_SAME_BYTES(contents_of(*backend, "object"), contents);
  }
  SECTION("a cut line fails a put and then a login, until it is back") {
    site.cut_or_restore_line();
    for (int call = 0; call < 2; ++call) {
      const Error error = error_of(backend->put("object", bytes_of(contents), {}));
      CHECK(error.fault == Fault::unreachable);
      CHECK_THAT(error.message, says("check the network"));
    }
    site.cut_or_restore_line();
    must(backend->put("other", bytes_of("x"), {}));
  }
}

TEST_CASE("a stopped SFTP call ends") {
  Site site("");
  site.slow_down(2, 8);
  site.settings.timeout = 1h;
  site.settings.max_connections = 1;
  const std::string contents = Random().bytes(32 * kMiB);
  std::stop_source stop;
  const auto check_stops = [&](auto& call) {
    CHECK(call.wait_for(100ms) == std::future_status::timeout);
    stop.request_stop();
    CHECK_THAT(error_of(call.get()).message, says("abandoned"));
  };

  SECTION("during the login, which goes on for the next call") {
    site.cut_or_restore_line();
    const auto backend = site.backend();
    auto call = in_background([&] { return backend->create(stop.get_token()); });
    check_stops(call);
    site.cut_or_restore_line();
    wait_until([&] { return site.logins() == 1; });
    must(backend->create({}));
    CHECK(site.logins() == 1);
  }
  SECTION("during a get, whose session is kept") {
    const auto backend = site.marked_backend();
    write_file(site.path_of("object"), contents);
    auto call = in_background([&] { return backend->get("object", 0, kGiB, stop.get_token()); });
    check_stops(call);
    CHECK(text_of(must(backend->get("object", 77, 9, {})).bytes()) == contents.substr(77, 9));
    CHECK(site.logins() == 1);
  }
  SECTION("during a put on a cut line") {
    const auto backend = site.marked_backend();
    auto call =
        in_background([&] { return backend->put("object", bytes_of(contents), stop.get_token()); });
    wait_until([&] { return has_begun(site.path_of("object")); });
    site.cut_or_restore_line();
    check_stops(call);
    site.cut_or_restore_line();
    must(backend->put("other", bytes_of("x"), {}));
  }
}

}  // namespace
}  // namespace strewfs::test
