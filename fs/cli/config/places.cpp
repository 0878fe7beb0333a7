#include "fs/cli/config/places.h"

#include <algorithm>

#include "base/text.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/paths.h"

namespace strewfs {
namespace config_file {
namespace {

class Place {
 public:
  Place(std::string_view role, const std::string& path, std::string where)
      : where_(std::move(where)), route_(follow_links(path)) {
    const std::string real = route_.end == path ? "" : ", which leads to " + quote(route_.end);
    label_ = fmt::format("{} ({}{})", role, quote(path), real);
  }

  explicit Place(const BackendConfig& backend)
      : Place("backend " + quote(backend.name), backend.path, backend.where) {}

  [[nodiscard]] const std::string& label() const { return label_; }
  [[nodiscard]] const std::string& where() const { return where_; }

  [[nodiscard]] bool lies_in(const Place& folder) const {
    return is_within(route_.end, folder.route_.end);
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
  if (config.passphrase && config.passphrase->source == Secret::Source::file) {
    places.emplace_back("the passphrase's file", config.passphrase->text, config.passphrase->where);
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
