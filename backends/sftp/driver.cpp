#include "backends/marker.h"
#include "backends/remote.h"
#include "backends/remote_space.h"
#include "backends/sftp/listing.h"
#include "backends/sftp/pool.h"
#include "backends/sftp/reading.h"
#include "backends/sftp/writing.h"

namespace strewfs {
namespace sftp {
namespace {

constexpr int kSshPort = 22;

std::string root_of(std::string path) {
  while (path.size() > 1 && path.ends_with('/')) path.pop_back();
  return path.empty() ? "." : path;
}

class Driver final : public Backend {
 public:
  explicit Driver(SftpSettings settings)
      : server_(fmt::format("sftp {} {}", settings.host, settings.port.value_or(kSshPort))),
        user_(settings.user),
        writer_(root_of(settings.path)),
        pool_(std::move(settings)) {}

  [[nodiscard]] bool is_remote() const override { return true; }

  Status create(std::stop_token stop) override {
    return pool_.run({}, stop, [&](Session& session) { return writer_.create(session); });
  }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    return pool_.run({}, stop,
                     [&](Session& session) { return writer_.put(session, name, bytes, [] {}); });
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    const std::string path = writer_.path_of(name);
    // The marker is never kept open: that of a swapped disk can have the same size and time.
    const auto generation =
        name == kMarkerName ? std::nullopt : std::optional(writer_.generation());
    return pool_.run(path, stop, [&](Session& session) {
      return read_range(session, path, offset, length, generation);
    });
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    return pool_.run({}, stop, [&](Session& session) { return writer_.remove(session, name); });
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    const std::string path = writer_.path_of(folder);
    return pool_.run({}, stop, [&](Session& session) {
      return read_listing(session, path, session.send(Request::open_folder(path)));
    });
  }

  Result<std::vector<Listed>> put_then_list(const std::string& name, Bytes bytes,
                                            const std::string& folder,
                                            std::stop_token stop) override {
    const std::string path = writer_.path_of(folder);
    return pool_.run({}, stop, [&](Session& session) -> Result<std::vector<Listed>> {
      std::optional<Pending> opening;
      TRY(writer_.put(session, name, bytes,
                      [&] { opening.emplace(session.send(Request::open_folder(path))); }));
      return read_listing(session, path, std::move(*opening));
    });
  }

  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    return pool_.run({}, stop, [&](Session& session) -> Result<std::optional<DiskSpace>> {
      if (!session.offers(kStatvfs)) return std::nullopt;
      const Answer<Usage> usage = TRY(session.ask<Usage>(Request::statvfs(writer_.root())));
      if (!usage && usage.error().is_missing()) {
        return refused("measure", writer_.root(), usage.error());
      }
      if (!usage || !usage->space.is_known()) return std::nullopt;
      return DiskSpace{usage->space.total, usage->space.free, device_of(*usage)};
    });
  }

 private:
  // The size counts too, since folders with project quotas share a filesystem but not its space.
  // Without an id, folders of one user that have about the same free space are taken to share it.
  [[nodiscard]] std::uint64_t device_of(const Usage& usage) const {
    if (usage.filesystem == 0) return remote_device(server_ + " user " + user_, usage.space.free);
    return remote_device(fmt::format("{} id {}", server_, usage.filesystem), usage.space.total);
  }

  const std::string server_;
  const std::string user_;
  Writer writer_;
  Pool pool_;
};

}  // namespace
}  // namespace sftp

std::unique_ptr<Backend> make_sftp_backend(SftpSettings settings) {
  return std::make_unique<sftp::Driver>(std::move(settings));
}

}  // namespace strewfs
