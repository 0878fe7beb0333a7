#include "fs/cli/backend_trial.h"

#include "backends/directory.h"
#include "tests/support/catch.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

enum class Flaw : std::uint8_t { none, garbles, lists_nothing, fills_up, keeps_all };

// A folder that misbehaves as no real server here does.
class FlawedBackend final : public Backend {
 public:
  FlawedBackend(const std::string& folder, Flaw flaw)
      : inner_(make_directory_backend(real_disk(), folder)), flaw_(flaw) {}

  Status create(std::stop_token stop) override { return inner_->create(stop); }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    if (flaw_ != Flaw::fills_up) return inner_->put(name, bytes, stop);
    TRY(inner_->put(name, bytes.first(1), stop));
    return fail(Fault::no_space, "it is full");
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    Buffer bytes = TRY(inner_->get(name, offset, length, stop));
    if (flaw_ == Flaw::garbles) bytes.bytes().back() ^= std::byte{1};
    return bytes;
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    if (flaw_ == Flaw::keeps_all) return fail(Fault::failed, "access was denied");
    return inner_->remove(name, stop);
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    if (flaw_ == Flaw::lists_nothing) return {};
    return inner_->list(folder, stop);
  }

  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    return inner_->space(stop);
  }

 private:
  std::unique_ptr<Backend> inner_;
  Flaw flaw_;
};

TEST_CASE("a trial finds a backend's flaw, and leaves only what cannot be deleted") {
  const auto [flaw, problem] = GENERATE(table<Flaw, std::string>({
      {Flaw::none, "no problem"},
      {Flaw::garbles, "other bytes than it was given"},
      {Flaw::lists_nothing, "its listing lacks"},
      {Flaw::fills_up, "cannot write: it is full"},
      {Flaw::keeps_all, "cannot delete \"speed-test-"},
  }));
  const Scratch scratch;
  FlawedBackend backend(scratch.path(), flaw);
  const Trial trial = try_backend(backend, {.path = scratch.path()}, {.may_be_blank = true}, {});
  CHECK_THAT(trial.problem ? trial.problem->message : "no problem", says(problem));
  CHECK(must(real_disk().list(scratch.path())).size() == (flaw == Flaw::keeps_all ? 1 : 0));
  must(check_unused(backend, {}));
}

}  // namespace
}  // namespace strewfs::test
