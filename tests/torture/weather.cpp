#include "tests/torture/weather.h"

#include <filesystem>
#include <fstream>

#include "base/log.h"
#include "base/pause.h"
#include "tests/torture/model.h"

namespace strewfs::test::torture {

// The ailments that strike one call and spare the next.
class Weather::Trickster final : public Backend {
 public:
  enum class Trick : std::uint8_t {
    none,
    slow,
    flaky,  // Some calls never arrive, and of others only the answer is lost.
    full,
    read_only,
    lying,  // Gets and listings are subtly wrong.
  };

  Trickster(std::shared_ptr<Backend> inner, std::uint64_t seed)
      : inner_(std::move(inner)), random_(seed) {}

  void set(Trick trick) { trick_ = trick; }
  [[nodiscard]] bool has_seen_secret() const { return has_seen_secret_; }
  [[nodiscard]] bool is_remote() const override { return inner_->is_remote(); }

  Status create(std::stop_token stop) override { return inner_->create(stop); }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    if (name.contains(kSecret) || text_of(bytes).contains(kSecret)) has_seen_secret_ = true;
    TRY(travel(stop));
    if (trick_ == Trick::full) return fail(Fault::no_space, "the test filled it");
    if (trick_ == Trick::read_only) return system_failure(EROFS, "cannot create " + name);
    TRY(inner_->put(name, bytes, stop));
    return travel(stop);
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    TRY(travel(stop));
    // With its marker in order, the lies are not told apart from the truth by that.
    if (trick_ != Trick::lying || name == kMarkerName)
      return inner_->get(name, offset, length, stop);
    switch (below(6)) {
      case 0:
        return fail(Fault::not_found, "the test denied it");
      case 1:
        return inner_->get(name, offset, below(length + 1), stop);
      case 2:
        return inner_->get(name, below(offset + 1), length, stop);
      case 3:
        return inner_->get(swap_with_last(name), offset, length, stop);
      default:
        Buffer bytes = TRY(inner_->get(name, offset, length, stop));
        if (bytes.size() > 0 && below(2) == 0) bytes.bytes()[below(bytes.size())] ^= std::byte{1};
        return bytes;
    }
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    TRY(travel(stop));
    if (trick_ == Trick::read_only) return system_failure(EROFS, "cannot remove " + name);
    TRY(inner_->remove(name, stop));
    return travel(stop);
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    TRY(travel(stop));
    std::vector<Listed> names = TRY(inner_->list(folder, stop));
    if (trick_ == Trick::lying) std::erase_if(names, [&](const Listed&) { return below(3) == 0; });
    return names;
  }

  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    TRY(travel(stop));
    std::optional<DiskSpace> space = TRY(inner_->space(stop));
    if (space && trick_ == Trick::full && below(2) == 0) space->free = 0;
    return space;
  }

 private:
  std::uint64_t below(std::uint64_t limit) {
    const std::scoped_lock lock(mutex_);
    return random_.below(limit);
  }

  std::string swap_with_last(const std::string& name) {
    const std::scoped_lock lock(mutex_);
    return std::exchange(last_name_, name);
  }

  Status travel(const std::stop_token& stop) {
    if (trick_ == Trick::slow) std::ignore = pause(std::chrono::milliseconds(below(40)), stop);
    if (trick_ == Trick::flaky && below(5) == 0)
      return fail(Fault::unreachable, "the test lost it");
    return {};
  }

  const std::shared_ptr<Backend> inner_;
  std::atomic<Trick> trick_ = Trick::none;
  std::atomic<bool> has_seen_secret_ = false;
  std::mutex mutex_;
  Random random_;
  std::string last_name_ = kMarkerName;
};

Weather::Weather(SimSetup& setup, std::uint64_t seed) : setup_(setup), random_(seed) {
  for (MemberSetup& member : setup.options().backends) {
    tricksters_.push_back(std::make_shared<Trickster>(member.backend, random_.next()));
    member.backend = tricksters_.back();
  }
}

int Weather::any_of(const std::set<int>& among) {
  return *std::next(among.begin(), static_cast<std::ptrdiff_t>(random_.below(among.size())));
}

void Weather::afflict(const std::set<int>& among) {
  using enum FaultyBackend::Mode;
  using enum Trickster::Trick;
  struct Ailment {
    const char* name;
    FaultyBackend::Mode mode;
    Trickster::Trick trick;
  };
  constexpr auto kAilments = std::to_array<Ailment>({
      {"down", down, none},
      {"erring", erring, none},
      {"hung", hung, none},
      {"silent", silent, none},
      {"tearing puts", failing_puts, none},
      {"corrupting", corrupting, none},
      {"slow", healthy, slow},
      {"flaky", healthy, flaky},
      {"full", healthy, full},
      {"read-only", healthy, read_only},
      {"lying", healthy, lying},
  });
  const int backend = any_of(among);
  const Ailment ailment = random_.one_in(3) ? Ailment{"well", healthy, none}
                                            : kAilments[random_.below(kAilments.size())];
  log::info("torture: b{} is {}", backend, ailment.name);
  setup_.backend(backend).set(ailment.mode);
  tricksters_.at(backend)->set(ailment.trick);
}

void Weather::damage(const std::set<int>& among) {
  SimDisk& disk = setup_.disk();
  std::string path = setup_.path(any_of(among), random_.one_in(2) ? "data/" : "catalog/");
  while (path.ends_with('/')) {
    const auto names = disk.list(path.substr(0, path.size() - 1));
    if (!names || names->empty()) return;
    path += (*names)[random_.below(names->size())].name;
  }
  const Result<Buffer> object = disk.read_file(path, 0, kGiB);
  if (!object || object->size() == 0) return;
  log::info("torture: damaging {}", path);
  std::string bytes(text_of(object->bytes()));
  const std::uint64_t at = random_.below(bytes.size());
  if (random_.one_in(3)) {
    disk.erase(path);
  } else if (random_.one_in(2)) {
    disk.plant(path, bytes.substr(0, at));
  } else {
    bytes[at] ^= 1;
    disk.plant(path, bytes);
  }
}

void Weather::damage_cache() {
  std::error_code gone;
  const std::string& folder = setup_.options().store.reads.cache_folder;
  for (std::filesystem::directory_iterator file(folder, gone), end; !gone && file != end;
       file.increment(gone)) {
    const std::uint64_t size = file->file_size(gone);
    if (gone || size == 0 || !random_.one_in(3)) continue;
    std::fstream stream(file->path(), std::ios::in | std::ios::out | std::ios::binary);
    stream.seekp(static_cast<std::streamoff>(random_.below(size))).put('?');
  }
}

void Weather::clear() {
  setup_.set_all_backends(FaultyBackend::Mode::healthy);
  for (const auto& trickster : tricksters_) trickster->set(Trickster::Trick::none);
}

bool Weather::has_seen_secret() const {
  return std::ranges::any_of(tricksters_, &Trickster::has_seen_secret);
}

}  // namespace strewfs::test::torture
