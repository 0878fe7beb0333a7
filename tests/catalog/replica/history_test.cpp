#include "base/time_text.h"
#include "tests/support/forged_log.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

constexpr Duration kDecade = std::chrono::years(10);

TEST_CASE("a clock that is years off disturbs neither recovery nor the moments around it") {
  const int snapshot_after = GENERATE(range(-1, 6));
  CAPTURE(snapshot_after);
  const SimSetup setup;
  std::vector<Timestamp> times;
  std::vector<std::uint64_t> records;
  {
    ForgedLog log(setup);
    for (const Duration error : {-kDecade, 0ms, kDecade, 0ms, -kDecade, kDecade}) {
      const int label = static_cast<int>(times.size());
      times.push_back(earlier_by(Timestamp::now(), error));
      records.push_back(log.append(std::to_string(label), times.back()));
      if (label == snapshot_after) log.snapshot();
    }
  }
  const auto label_at = [&](replica::Moment moment) {
    return ForgedLog::label_of(*must(setup.open_at(moment)));
  };
  CHECK(label_at(earlier_by(times[0], kDecade)) == "none");
  CHECK(label_at(times[1]) == "1");
  CHECK(label_at(times[3]) == "3");
  CHECK(label_at(records[2]) == "2");
  CHECK(label_at(records[4]) == "4");
  CHECK(ForgedLog::label_of(*must(setup.recover())) == "5");
}

TEST_CASE("a moment that is not on offer is refused with the reason") {
  const SimSetup setup;
  const auto refusal_of = [&](replica::Moment moment) {
    const Error error = error_of(setup.open_at(moment));
    CHECK(error.fault == Fault::invalid);
    return error.message;
  };
  CHECK_THAT(refusal_of(earlier_by(Timestamp::now(), 25h)), says("keep_history"));
  CHECK_THAT(refusal_of(earlier_by(Timestamp::now(), 23h)), says("did not exist"));
  CHECK_THAT(refusal_of(std::uint64_t{0}), says("there is no record 0"));
  CHECK_THAT(refusal_of(std::uint64_t{2}), says("the newest is 1"));
}

TEST_CASE("no more than 4 MiB of a claim or a manifest is read") {
  const SimSetup setup;
  const Key& key = setup.options().key;
  const auto read_back = [&](const char* folder, std::size_t size) {
    const std::string name = fmt::format("{}/{}", folder, size);
    const std::string contents(size - kEnvelopeOverhead, 'x');
    must(setup.backend(0).put(name, bytes_of(seal_envelope(key, name, bytes_of(contents))), {}));
    return replica::read_object(setup.backend(0), key, name, {});
  };
  for (const char* folder : {replica::kClaimsFolder, replica::kSnapshotsFolder}) {
    must(read_back(folder, 4 * kMiB));
    CHECK(error_of(read_back(folder, (4 * kMiB) + 1)).fault == Fault::corrupt);
  }
  must(read_back(replica::kLogFolder, (4 * kMiB) + 1));
}

}  // namespace
}  // namespace strewfs::test
