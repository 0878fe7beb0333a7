#include <filesystem>
#include <future>
#include <thread>

#include "backends/directory.h"
#include "backends/fleet.h"
#include "backends/gather.h"
#include "backends/guard.h"
#include "tests/backends/conformance.h"
#include "tests/support/eventually.h"
#include "tests/support/faulty_backend.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;
using Mode = FaultyBackend::Mode;
using Call = FaultyBackend::Call;

constexpr Duration kAmple = 60s;

// A folder that holds the marker `id`, or none for zero.
struct Place {
  Place(const Key& key, BackendId id) {
    if (id != 0) must(write_marker(*backend, key, id, {}));
  }
  [[nodiscard]] MemberSetup as(const std::string& name) const {
    return {name, folder.path(), backend};
  }
  [[nodiscard]] std::string marker() const { return folder / kMarkerName; }

  Scratch folder;
  std::shared_ptr<FaultyBackend> backend =
      std::make_shared<FaultyBackend>(make_directory_backend(real_disk(), folder.path()));
};

Status put(Member& member) {
  return call_member<void>(member, kAmple, [](Backend& backend, const std::stop_token& stop) {
    return backend.put("data/object", bytes_of("contents"), stop);
  });
}

Result<Buffer> get_object(Backend& backend, const std::stop_token& stop) {
  return backend.get("data/object", 0, 100, stop);
}

Result<Buffer> get(Member& member) { return call_member<Buffer>(member, kAmple, get_object); }

// No call may change the place, or claim to know what it holds.
void check_is_shut_out(Member& member, const Place& place) {
  const std::size_t puts = place.backend->count(Call::put);
  CHECK(error_of(get(member)).fault == Fault::unreachable);
  CHECK(error_of(put(member)).fault == Fault::unreachable);
  CHECK_FALSE(call_member<void>(member, kAmple, [](Backend& backend, const std::stop_token& stop) {
    return backend.remove("data/object", stop);
  }));
  CHECK_FALSE(call_member<std::vector<Listed>>(
      member, kAmple,
      [](Backend& backend, const std::stop_token& stop) { return backend.list("data", stop); }));
  CHECK(place.backend->count(Call::put) == puts);
  CHECK(place.backend->count(Call::remove) == 0);
  CHECK_FALSE(member.health().online);
}

TEST_CASE("a directory is a backend") {
  const Scratch scratch;
  check_conformance(*make_directory_backend(real_disk(), scratch / "new/place"));
}

TEST_CASE("a directory backend makes its subfolders again, but never its root") {
  const Scratch scratch;
  const auto backend = make_directory_backend(real_disk(), scratch / "disk");
  must(write_marker(*backend, Key::random(), 7, {}));
  must(backend->put("data/ab/first", bytes_of("x"), {}));
  fs::remove_all(scratch / "disk/data");
  must(backend->put("data/ab/second", bytes_of("x"), {}));
  fs::remove_all(scratch / "disk");
  CHECK_FALSE(backend->put("data/ab/third", bytes_of("x"), {}));
  CHECK(fs::is_empty(scratch.path()));
}

TEST_CASE("a member that never showed this volume's marker is offline, not empty") {
  const Key key = Key::random();
  const bool foreign = GENERATE(false, true);
  const Place place(Key::random(), foreign ? 7 : 0);
  Member member(place.as("usb"), key);
  check_is_shut_out(member, place);
  CHECK(member.health().problem.fault == (foreign ? Fault::foreign : Fault::not_found));
  CHECK(member.id() == 0);
}

TEST_CASE("a member is shut out while its marker is not the same, and returns with it") {
  const Key key = Key::random();
  const Place place(key, 7);
  Member member(place.as("usb"), key);
  CHECK(error_of(get(member)).fault == Fault::not_found);
  CHECK(member.health().online);

  const std::string marker = read_file(place.marker());
  SECTION("missing") { fs::remove(place.marker()); }
  SECTION("damaged") { flip_byte(place.marker(), marker.size() - 1); }
  SECTION("foreign") { write_file(place.marker(), read_file(Place(Key::random(), 7).marker())); }
  SECTION("swapped") { write_file(place.marker(), read_file(Place(key, 8).marker())); }
  SECTION("unreachable") { place.backend->set(Mode::down); }
  check_is_shut_out(member, place);
  CHECK(member.id() == 7);

  write_file(place.marker(), marker);
  place.backend->set(Mode::healthy);
  must(put(member));
  CHECK(member.health().online);
}

TEST_CASE("a member that was online a moment ago is not written to without its marker") {
  const Key key = Key::random();
  const Place place(key, 7);
  Member member(place.as("usb"), key);
  CHECK(error_of(get(member)).fault == Fault::not_found);
  fs::remove(place.marker());
  CHECK_FALSE(put(member));
  CHECK(fs::is_empty(place.folder.path()));
}

TEST_CASE("a marker that arrives late does not undo a later look that failed") {
  const Key key = Key::random();
  const Place place(key, 1);
  const auto line = std::make_shared<FaultyBackend>(place.backend);
  Guard guard({"a", place.folder.path(), line}, key);
  place.backend->set(Mode::hung);
  auto early = std::async(std::launch::async, [&] { return guard.space({}); });
  CHECK(eventually([&] { return place.backend->waiting(kMarkerName) == 1; }));
  line->set(Mode::down);
  CHECK_FALSE(guard.space({}));
  place.backend->set(Mode::healthy);
  early.wait();
  CHECK_FALSE(guard.online());

  line->set(Mode::healthy);
  must(guard.space({}));
  CHECK(guard.online());
}

TEST_CASE("a member that takes no writes still serves reads") {
  const Key key = Key::random();
  const Place place(key, 7);
  Member member(place.as("usb"), key);
  place.backend->set(Mode::failing_puts);
  CHECK_FALSE(put(member));
  CHECK(member.health().online);
  CHECK(member.health().write_problem);
  must(get(member));

  place.backend->set(Mode::healthy);
  must(put(member));
  CHECK_FALSE(member.health().write_problem);
}

TEST_CASE("a call that keeps moving bytes outlives the timeout, and so do those queued behind it") {
  const Key key = Key::random();
  const Place place(key, 1);
  MemberSetup setup = place.as("slow");
  setup.max_connections = 1;
  Member slow(setup, key);
  constexpr Duration kTimeout = 500ms;
  Gather<void> gather(kTimeout);
  gather.ask(slow, 0, [&](Backend&, const std::stop_token&) {
    for (const Instant end = SteadyClock::now() + (2 * kTimeout); SteadyClock::now() < end;) {
      std::this_thread::sleep_for(5ms);
      Heartbeat::note_progress();
    }
    return Status{};
  });
  gather.ask(slow, 1, [](Backend&, const std::stop_token&) { return Status{}; });
  must(gather.next().value().result);
  must(gather.next().value().result);
}

TEST_CASE("a hung backend") {
  const Key key = Key::random();
  const Place stuck_place(key, 1);
  const Place fine_place(key, 2);
  Member stuck(stuck_place.as("stuck"), key);
  Member fine(fine_place.as("fine"), key);
  must(put(stuck));
  must(put(fine));
  stuck_place.backend->set(Mode::hung);

  SECTION("holds up no other reply") {
    Gather<Buffer> gather(kAmple);
    gather.ask(stuck, 10, get_object);
    gather.ask(fine, 20, get_object);
    auto reply = gather.next().value();
    CHECK(reply.tag == 20);
    CHECK(reply.member == &fine);
    CHECK(text_of(must(std::move(reply.result)).bytes()) == "contents");
    CHECK_FALSE(gather.next(SteadyClock::now()));
    CHECK(gather.outstanding() == 1);
    CHECK(stuck.health().online);
  }
  SECTION("fails its call at the timeout and goes offline") {
    const Instant asked = SteadyClock::now();
    Gather<Buffer> gather(20ms);
    gather.ask(stuck, 10, get_object);
    CHECK(error_of(gather.next().value().result).fault == Fault::unreachable);
    CHECK_FALSE(stuck.health().online);
    CHECK(stuck.health().shunned_until > asked + 200ms);
    CHECK_FALSE(gather.next());
  }
  SECTION("is not blamed when the caller stops waiting") {
    std::stop_source stop;
    Gather<Buffer> gather(kAmple, stop.get_token());
    gather.ask(stuck, 10, get_object);
    const std::jthread stopper([&] { stop.request_stop(); });
    CHECK_FALSE(gather.next());
    CHECK(stuck.health().online);
  }
  stuck_place.backend->set(Mode::healthy);
}

TEST_CASE("a copy of a backend's folder is no second backend, and the known name stays") {
  const Key key = Key::random();
  const Place first(key, 7);
  const Place second(key, 7);
  Fleet fleet({first.as("first"), second.as("second")}, key, kAmple);
  const int known = GENERATE(0, 1);
  Member* original = fleet.members()[known];
  Member* copy = fleet.members()[1 - known];
  fleet.remember(7, original->name());
  fleet.check_all(kAmple);

  CHECK(fleet.online() == std::vector{original});
  CHECK(fleet.find(7) == original);
  CHECK_THAT(fleet.describe_problems(), says(copy->name() + ": it has the same marker"));
  check_is_shut_out(*copy, known == 0 ? second : first);
}

TEST_CASE("a fleet finds a backend by its marker, and by its name only until that is read") {
  const Key key = Key::random();
  const Place renamed(key, 1);
  const Place unplugged(key, 0);
  Fleet fleet({renamed.as("a"), unplugged.as("b")}, key, kAmple);
  fleet.remember(1, "old name");
  fleet.remember(2, "b");
  fleet.remember(3, "a");
  fleet.check_all(kAmple);
  CHECK(fleet.find(1) == fleet.members()[0]);
  CHECK(fleet.find(2) == fleet.members()[1]);
  CHECK(fleet.find(3) == nullptr);
  CHECK(fleet.online() == std::vector{fleet.members()[0]});
}

}  // namespace
}  // namespace strewfs::test
