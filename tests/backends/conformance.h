#pragma once

#include <future>
#include <map>
#include <string>
#include <vector>

#include "backends/backend.h"
#include "backends/marker.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test {

// The contract of backend.h, as sections. To add a kind of backend, call it from a TEST_CASE with
// one whose place is new and not yet created; Catch runs that case afresh for each section.
inline void check_conformance(Backend& backend) {
  using Catch::Matchers::UnorderedEquals;
  const auto put = [&](const std::string& name, std::string_view contents) {
    must(backend.put(name, bytes_of(contents), {}));
  };
  const auto get = [&](const std::string& name, std::uint64_t offset = 0,
                       std::uint64_t length = 4 * kMiB) {
    return std::string(text_of(must(backend.get(name, offset, length, {})).bytes()));
  };
  // Remote drivers make folders only beside a marker.
  const auto mark = [&] { put(kMarkerName, "any"); };
  Random random;
  must(backend.create({}));

  SECTION("objects of any size come back whole") {
    mark();
    for (const std::size_t size : {0UL, 1UL, 4097UL, kMiB + 1}) {
      const std::string name = fmt::format("data/ab/0-{}", size);
      const std::string contents = random.bytes(size);
      put(name, contents);
      REQUIRE_SAME_BYTES(get(name), contents);
    }
  }
  SECTION("a range is short only where the object ends") {
    const std::string contents = random.bytes(300'000);
    put("object", contents);
    for (const std::size_t offset : {0, 1, 4095, 299'999, 300'000, 400'000}) {
      for (const std::size_t length : {0, 1, 5000, 200'000, 300'001}) {
        CAPTURE(offset, length);
        REQUIRE_SAME_BYTES(get("object", offset, length),
                           contents.substr(std::min(offset, contents.size()), length));
      }
    }
  }
  SECTION("a length may be far beyond the object, and an offset too") {
    put("object", "contents");
    put("empty", "");
    CHECK(get("object", 3, 64 * kGiB) == "tents");
    CHECK(get("object", 64 * kGiB, 1).empty());
    CHECK(get("empty", 1, 1).empty());
  }
  SECTION("a put with a listing shows its own folder or another") {
    mark();
    const auto put_then_list = [&](const std::string& name, const std::string& folder) {
      return must(backend.put_then_list(name, bytes_of("1234"), folder, {}));
    };
    CHECK(put_then_list("log/0/a", "claims").empty());
    CHECK(put_then_list("claims/b", "claims") == std::vector<Listed>{{"b", 4}});
    CHECK(put_then_list("log/0/c", "claims") == std::vector<Listed>{{"b", 4}});
    CHECK(get("log/0/c") == "1234");
  }
  SECTION("a missing object is not found, in a missing folder too") {
    CHECK(error_of(backend.get("missing", 0, 1, {})).fault == Fault::not_found);
    CHECK(error_of(backend.get("missing", 0, 0, {})).fault == Fault::not_found);
    CHECK(error_of(backend.get("no/such/object", 0, 1, {})).fault == Fault::not_found);
  }
  SECTION("a repeated put completes what a failed one left, and leaves nothing else") {
    mark();
    put("data/object", "the wh");
    put("data/object", "the whole");
    put("data/object", "the whole");
    CHECK(get("data/object") == "the whole");
    CHECK(must(backend.list("data", {})) == std::vector<Listed>{{"object", 9}});
  }
  SECTION("removing takes only that object, and succeeds if it is gone") {
    mark();
    put("data/a", "1");
    put("data/ab", "2");
    must(backend.remove("data/a", {}));
    must(backend.remove("data/a", {}));
    must(backend.remove("no/such/object", {}));
    CHECK(error_of(backend.get("data/a", 0, 1, {})).fault == Fault::not_found);
    CHECK(get("data/ab") == "2");
  }
  SECTION("a listing shows one level") {
    CHECK(must(backend.list("", {})).empty());
    mark();
    for (const char* name : {"top", "data/a", "data/sub/b", "data/sub/c", "data-too/d"}) {
      put(name, "x");
    }
    CHECK_THAT(must(backend.list("", {})),
               UnorderedEquals<Listed>({{kMarkerName, 3}, {"top", 1}, {"data/"}, {"data-too/"}}));
    CHECK_THAT(must(backend.list("data", {})), UnorderedEquals<Listed>({{"a", 1}, {"sub/"}}));
    CHECK(must(backend.list("never/written", {})).empty());
  }
  SECTION("creating it again keeps its objects") {
    put("object", "kept");
    must(backend.create({}));
    CHECK(get("object") == "kept");
  }
  SECTION("many threads put into the same new folder") {
    mark();
    std::map<std::string, std::future<Status>> puts;
    for (int i = 0; i < 8; ++i) {
      const std::string name = fmt::format("data/new/{}", i);
      puts[name] = std::async(std::launch::async,
                              [&backend, name] { return backend.put(name, bytes_of(name), {}); });
    }
    for (auto& [name, outcome] : puts) {
      must(outcome.get());
      CHECK(get(name) == name);
    }
  }
  SECTION("its space, if it tells, makes sense") {
    if (const std::optional<DiskSpace> space = must(backend.space({}))) {
      CHECK(space->free > 0);
      CHECK(space->free <= space->total);
    }
  }
  SECTION("it takes one marker, which only its volume reads") {
    const Key key = Key::random();
    CHECK(error_of(read_marker(backend, key, {})).fault == Fault::not_found);
    must(write_marker(backend, key, 7, {}));
    CHECK(error_of(write_marker(backend, key, 8, {})).fault == Fault::exists);
    CHECK(must(read_marker(backend, key, {})) == 7);
    CHECK(error_of(read_marker(backend, Key::random(), {})).fault == Fault::foreign);
  }
  SECTION("what a volume left is not marked over") {
    mark();
    put("data/ab/object", "x");
    must(backend.remove(kMarkerName, {}));
    CHECK(error_of(write_marker(backend, Key::random(), 7, {})).fault == Fault::exists);
  }
}

}  // namespace strewfs::test
