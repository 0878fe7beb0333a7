#include "backends/policies.h"

#include <deque>
#include <functional>

#include "backends/directory.h"
#include "base/heartbeat.h"
#include "tests/backends/conformance.h"
#include "tests/support/scratch.h"

// Times are checked only from below, which no slow machine can upset.
namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

struct Script {
  std::deque<Error> failures;  // Calls succeed once these are used up.
  std::vector<Instant> calls;
  std::function<void()> on_call = [] {};
};

class Scripted final : public Backend {
 public:
  explicit Scripted(Script& script) : script_(script) {}

  [[nodiscard]] bool is_remote() const override { return true; }
  Status create(std::stop_token /*stop*/) override { return next(); }
  Status put(const std::string& /*name*/, Bytes /*bytes*/, std::stop_token /*stop*/) override {
    return next();
  }
  Result<Buffer> get(const std::string& /*name*/, std::uint64_t /*offset*/, std::uint64_t length,
                     std::stop_token /*stop*/) override {
    TRY(next());
    return Buffer(length);
  }
  Status remove(const std::string& /*name*/, std::stop_token /*stop*/) override { return next(); }
  Result<std::vector<Listed>> list(const std::string& /*folder*/,
                                   std::stop_token /*stop*/) override {
    TRY(next());
    return {};
  }
  Result<std::vector<Listed>> put_then_list(const std::string& /*name*/, Bytes /*bytes*/,
                                            const std::string& folder,
                                            std::stop_token stop) override {
    return list(folder, stop);
  }
  Result<std::optional<DiskSpace>> space(std::stop_token /*stop*/) override {
    TRY(next());
    return std::nullopt;
  }

 private:
  Status next() {
    script_.calls.push_back(SteadyClock::now());
    script_.on_call();
    if (script_.failures.empty()) return {};
    const Error error = script_.failures.front();
    script_.failures.pop_front();
    return Failure(error);
  }

  Script& script_;
};

Error busy(Duration wait = {}) {
  return {Fault::busy, static_cast<int>(wait.count()), "slow down"};
}

std::int64_t ms_since(Instant start) { return (SteadyClock::now() - start) / 1ms; }

TEST_CASE("a wrapped backend still conforms") {
  const Scratch scratch;
  const auto backend = with_retries(
      with_rate_limits(make_directory_backend(real_disk(), scratch / "place"), kGiB, kGiB), 1s);
  CHECK(!backend->is_remote());
  check_conformance(*backend);
}

TEST_CASE("every kind of call is repeated while it is busy") {
  Script script;
  const auto backend = with_retries(std::make_unique<Scripted>(script), 1h);
  const auto busy_once = [&]() -> Backend& {
    script.failures = {busy()};
    return *backend;
  };
  must(busy_once().create({}));
  must(busy_once().put("a", {}, {}));
  must(busy_once().put_then_list("a", {}, "", {}));
  must(busy_once().get("a", 0, 1, {}));
  must(busy_once().remove("a", {}));
  must(busy_once().list("", {}));
  must(busy_once().space({}));
  CHECK(script.calls.size() == 14);
  CHECK(backend->is_remote());
}

TEST_CASE("no other fault is repeated") {
  const Fault fault =
      GENERATE(Fault::not_found, Fault::unreachable, Fault::no_space, Fault::failed);
  Script script{{busy(), {fault, 0, "final"}}};
  CHECK(error_of(with_retries(std::make_unique<Scripted>(script), 1h)->create({})).fault == fault);
  CHECK(script.calls.size() == 2);
}

TEST_CASE("pauses grow, and are as long as the server asks") {
  Script script{{busy(150ms), busy(), busy()}};
  must(with_retries(std::make_unique<Scripted>(script), 1h)->create({}));
  REQUIRE(script.calls.size() == 4);
  CHECK((script.calls[1] - script.calls[0]) / 1ms >= 175);
  CHECK((script.calls[2] - script.calls[1]) / 1ms >= 50);
  CHECK((script.calls[3] - script.calls[2]) / 1ms >= 100);
}

TEST_CASE("a backend that stays busy is unreachable") {
  Script script{std::deque(100, busy(GENERATE(0ms, Duration(1h))))};
  const Error error = error_of(with_retries(std::make_unique<Scripted>(script), 170ms)->create({}));
  CHECK(error.fault == Fault::unreachable);
  CHECK(error.message == "slow down");
  CHECK(script.calls.size() <= 3);
}

TEST_CASE("a stop ends the retries, and says nothing against the backend") {
  std::stop_source source;
  Script script{{busy(1h)}, {}, [&] { source.request_stop(); }};
  const auto backend = with_retries(std::make_unique<Scripted>(script), 2h);
  CHECK(error_of(backend->create(source.get_token())).fault == Fault::busy);
  CHECK(script.calls.size() == 1);
}

TEST_CASE("each direction keeps to its own rate, and its pauses count as progress") {
  constexpr std::uint64_t kRate = 100'000;
  const std::string tenth(kRate / 10, 'x');
  Script script;
  Heartbeat heart;
  const Heartbeat::Scope scope(heart);
  const Instant start = SteadyClock::now();
  SECTION("up") {
    const auto backend = with_rate_limits(std::make_unique<Scripted>(script), kRate, std::nullopt);
    must(backend->get("a", 0, kGiB, {}));
    for (int i = 0; i < 2; ++i) {
      must(backend->put("a", bytes_of(tenth), {}));
      must(backend->put_then_list("a", bytes_of(tenth), "", {}));
    }
  }
  SECTION("down") {
    const auto backend = with_rate_limits(std::make_unique<Scripted>(script), std::nullopt, kRate);
    must(backend->put("a", Buffer(kGiB).bytes(), {}));
    for (int i = 0; i < 4; ++i) must(backend->get("a", 0, tenth.size(), {}));
  }
  CHECK(ms_since(start) >= 299);
  CHECK(heart.last() > start);
}

TEST_CASE("a stopped call is charged for what it moved, and no more") {
  Script script;
  const auto backend = with_rate_limits(std::make_unique<Scripted>(script), 1000, 1000);
  const std::stop_source stopped;
  stopped.request_stop();

  CHECK(!backend->put("a", Buffer(kGiB).bytes(), stopped.get_token()));
  CHECK(script.calls.empty());
  must(backend->put("a", bytes_of("x"), {}));

  const Instant start = SteadyClock::now();
  must(backend->get("a", 0, 300, stopped.get_token()));
  must(backend->get("a", 0, 1, {}));
  CHECK(ms_since(start) >= 200);
}

}  // namespace
}  // namespace strewfs::test
