#include "tests/support/test_volume.h"

#include "backends/directory.h"
#include "fs/volume/create.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"

namespace strewfs::test {

TestVolume::TestVolume(Unmade, std::string_view code, int spare_backends) {
  const CodeSpec spec = must(CodeSpec::parse(code));
  options_.state_dir = scratch_ / "state";
  options_.key = Key::random();
  options_.store.policy.target = {.survive = spec.parity(), .code = spec};
  options_.store.pack_size = kPackSize;
  options_.store.reads.least_patience = std::chrono::minutes(1);  // A busy machine adds no gets.
  options_.fsync = Durability::local;
  for (int index = 0; index < spec.n + spare_backends; ++index) {
    const std::string name = fmt::format("b{}", index);
    backends_.push_back(
        std::make_shared<FaultyBackend>(make_directory_backend(real_disk(), scratch_ / name)));
    options_.backends.push_back({name, scratch_ / name, backends_.back()});
  }
}

TestVolume::TestVolume(std::string_view code) : TestVolume(Unmade{}, code) {
  must(create());
  must(open());
}

Status TestVolume::create(const std::function<Status()>& save_key) {
  return create_volume(options_, kOwner, save_key);
}

Status TestVolume::open() {
  require(volume_ == nullptr, "a volume that is not open");
  volume_ = TRY(Volume::open(options_));
  return {};
}

void TestVolume::crash_and_reopen() {
  crash();
  must(open());
}

InodeId TestVolume::make_file(const std::string& name, InodeId parent) {
  return must(volume_->tree().create({parent, name}, {S_IFREG | 0666}, kOwner)).id;
}

InodeId TestVolume::make_directory(const std::string& name, InodeId parent) {
  return must(volume_->tree().create({parent, name}, {S_IFDIR | 0777}, kOwner)).id;
}

InodeId TestVolume::make_file_of(const std::string& name, std::string_view contents) {
  const InodeId file = make_file(name);
  must(volume_->files().write(file, 0, bytes_of(contents)));
  return file;
}

Result<std::string> TestVolume::read(InodeId file, std::uint64_t offset, std::size_t size) {
  std::string out(size, '?');  // Not zeros, which would pass for a hole.
  out.resize(TRY(volume_->files().read(file, offset, writable(out))));
  return out;
}

Result<std::string> TestVolume::read_all(InodeId file) {
  return read(file, 0, TRY(volume_->attributes().get(file)).size + 1);
}

std::vector<Pack> TestVolume::packs_of(InodeId file) {
  const std::vector<Extent> extents = must(volume_->catalog().read(
      [&](const View& view) { return view.extents(file, 0, Contents::kLargestFile); }));
  std::vector<Pack> packs;
  for (const Extent& extent : extents) {
    if (std::ranges::find(packs, extent.pack, &Pack::id) != packs.end()) continue;
    const std::optional<Pack> pack = must(volume_->store().reader().placement(extent.pack));
    REQUIRE(pack);
    packs.push_back(*pack);
  }
  return packs;
}

void TestVolume::set_all_backends(FaultyBackend::Mode mode) {
  for (const auto& backend : backends_) backend->set(mode);
}

std::string TestVolume::path_of(const Pack& pack, std::size_t column) {
  const Member* member = volume_->fleet().find(pack.fragments.at(column).backend);
  REQUIRE(member != nullptr);
  return member->setup().location + "/" + pack.object(column);
}

std::vector<std::string> TestVolume::spool_files() const {
  std::vector<std::string> paths;
  for (const auto& entry :
       std::filesystem::directory_iterator(options_.state_dir + "/current/spool")) {
    paths.push_back(entry.path());
  }
  return paths;
}

}  // namespace strewfs::test
