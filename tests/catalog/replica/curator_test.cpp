#include "catalog/replica/curator.h"

#include "tests/support/forged_log.h"

namespace strewfs::test {
namespace {

// A writer whose log grows by one head each time that it is asked, until the last.
class GrowingLog final : public replica::Writer {
 public:
  explicit GrowingLog(std::vector<Head> heads) : heads_(std::move(heads)) {}

  [[nodiscard]] Head head() const override { return heads_[std::min(asked_++, heads_.size() - 1)]; }
  Status amend(const replica::Amendment& amendment, const std::stop_token& /*stop*/) override {
    amendments.push_back(amendment);
    return {};
  }

  [[nodiscard]] std::uint64_t epoch() const override { return 0; }
  void committed(const Addition& /*addition*/) override {}
  Status await(std::uint64_t /*commit*/, Duration /*patience*/) override { return {}; }
  [[nodiscard]] std::optional<Error> fenced() const override { return {}; }
  [[nodiscard]] Backlog backlog() const override { return {}; }
  [[nodiscard]] replica::Archivist::State archive_state() const override { return {}; }
  void renew_base(const Error& why) override { FAIL(why.message); }
  void request_snapshot() override { FAIL("trimming asks for no snapshot"); }
  Result<std::set<std::uint64_t>> other_sessions() override { return {}; }
  bool await_fence(const std::stop_token& /*stop*/) override { return false; }
  void close() override {}

  std::vector<replica::Amendment> amendments;

 private:
  std::vector<Head> heads_;
  mutable std::size_t asked_ = 0;
};

TEST_CASE("a trim that a new snapshot overtakes keeps from the one that it verified") {
  const SimSetup setup;
  ForgedLog forged(setup);
  std::vector<Head> heads;
  for (const char* label : {"first", "second"}) {
    forged.append(label, Timestamp::now());
    forged.snapshot();
    heads.push_back(forged.head());
  }
  GrowingLog log(heads);
  Fleet fleet(setup.options().backends, setup.options().key, setup.options().io_timeout);
  REQUIRE(fleet.check_all(std::chrono::minutes(1)));
  must(replica::Curator(log, fleet, setup.options().key, {}).trim(Timestamp::now()));
  REQUIRE(log.amendments.size() == 1);
  CHECK(log.amendments[0].floor == heads[1].sequence());
}

}  // namespace
}  // namespace strewfs::test
