#include "fs/cli/config/places.h"

#include <algorithm>
#include <filesystem>

#include "base/text.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/paths.h"

namespace strewfs {
namespace config_file {
namespace {

// Equal for remote backends whose paths start at one root. Each user may be shown another.
std::string store_of(const BackendConfig& backend) {
  constexpr int kSshPort = 22;
  Address root = backend.address;
  root.tls = false;
  root.path = root.path.starts_with('/') ? "/" : "";
  if (root.kind == Address::Kind::sftp && root.host.port == kSshPort) root.host.port.reset();
  return root.to_string() + " " + (backend.endpoint ? backend.endpoint->host.to_string() : "");
}

class Place {
 public:
  Place(std::string_view role, const std::string& path, std::string where)
      : where_(std::move(where)), route_(follow_links(path)) {
    const std::string real = route_.end == path ? "" : ", which leads to " + quote(route_.end);
    label_ = fmt::format("{} ({}{})", role, quote(path), real);
  }

  explicit Place(const BackendConfig& backend)
      : Place("backend " + quote(backend.name), backend.is_remote() ? "/" : backend.address.path,
              backend.where) {
    if (!backend.is_remote()) return;
    label_ = fmt::format("backend {} ({})", quote(backend.name), quote(backend.location()));
    store_ = store_of(backend);
    if (backend.address.path != "/" && !backend.address.path.empty()) {
      route_.end = std::filesystem::path("/") / backend.address.path;
    }
  }

  [[nodiscard]] const std::string& label() const { return label_; }
  [[nodiscard]] const std::string& where() const { return where_; }

  [[nodiscard]] bool lies_in(const Place& folder) const {
    return store_ == folder.store_ && is_within(route_.end, folder.route_.end);
  }

  // A mount also hides a link that leads out from under it.
  [[nodiscard]] bool hidden_by(const Place& mount) const {
    return lies_in(mount) || std::ranges::any_of(route_.links, [&](const std::string& link) {
             return is_within(link, mount.route_.end);
           });
  }

 private:
  std::string label_;
  std::string where_;
  std::string store_;  // Empty for this machine.
  Route route_;
};

Status keep_out(const Place& inner, const Place& outer, std::string_view where,
                std::string_view remedy) {
  if (!inner.lies_in(outer)) return {};
  return complain(where, "{} is {} {}. {}", inner.label(),
                  outer.lies_in(inner) ? "at the same place as" : "inside", outer.label(), remedy);
}

// What the mount needs from this machine, state_dir first.
std::vector<Place> local_places(const Config& config, const std::string& key_file_where) {
  std::vector<Place> places = {Place("state_dir", config.state_dir, config.state_dir_where),
                               Place("key_file", config.key_file, key_file_where)};
  const auto add_secret = [&](std::string_view role, const std::optional<Secret>& secret) {
    if (!secret || secret->source != Secret::Source::file) return;
    places.emplace_back(role, secret->text, secret->where);
  };
  add_secret("the passphrase's file", config.passphrase);
  const cluster::Settings cluster = config.cluster.value_or(cluster::Settings{});
  for (const std::string& path : {cluster.ca_file, cluster.cert_file, cluster.key_file}) {
    if (!path.empty()) places.emplace_back("a file that [cluster] needs", path, key_file_where);
  }
  for (const BackendConfig& backend : config.backends) {
    const std::string role = "a file that backend " + quote(backend.name) + " needs";
    for (const auto& secret : {backend.access_key, backend.secret_key, backend.session_token,
                               backend.password, backend.identity_passphrase}) {
      add_secret(role, secret);
    }
    for (const std::string& path :
         {backend.ca_file, backend.identity_file, backend.known_hosts, backend.ssh_config}) {
      if (!path.empty()) places.emplace_back(role, path, backend.where);
    }
  }
  return places;
}

}  // namespace

Status check_backends_apart(std::span<const BackendConfig> backends) {
  constexpr std::string_view kRemedy =
      "They would fail together; give each backend a folder of its own.";
  std::vector<Place> earlier;
  for (const BackendConfig& backend : backends) {
    const Place place(backend);
    for (const Place& other : earlier) {
      TRY(keep_out(place, other, place.where(), kRemedy));
      TRY(keep_out(other, place, place.where(), kRemedy));
    }
    earlier.push_back(place);
  }
  return {};
}

Status check_local_files_apart(const Draft& draft) {
  const std::vector<Place> locals = local_places(draft.config, draft.key_file_where);
  const Place& state = locals[0];
  const Place& key = locals[1];
  TRY(keep_out(state, key, key.where(), "Make key_file name a file, not a folder."));
  for (const BackendConfig& backend : draft.config.backends) {
    const Place place(backend);
    for (const Place& local : locals) {
      TRY(keep_out(local, place, local.where(),
                   "A backend must hold nothing that is not encrypted; move one of them."));
    }
    TRY(keep_out(place, state, place.where(),
                 "A backend must outlive the local state; move one of them."));
  }
  return {};
}

}  // namespace config_file

Status check_mount_point(const Config& config, const std::string& mount_point) {
  using config_file::Place;
  constexpr std::string_view kRole = "the mount point";
  const Place mount(
      kRole, TRY(config_file::located(kRole, config_file::absolute_path(mount_point, ""))), "");

  std::vector<Place> needed = config_file::local_places(config, config_file::label_of(config.path));
  for (const BackendConfig& backend : config.backends) needed.emplace_back(backend);
  for (const Place& place : needed) {
    if (place.hidden_by(mount)) {
      return config_file::complain(place.where(),
                                   "{} is inside {}, which would hide it. Mount on another folder.",
                                   place.label(), mount.label());
    }
    TRY(config_file::keep_out(mount, place, place.where(), "Mount on another folder."));
  }
  return {};
}

}  // namespace strewfs
