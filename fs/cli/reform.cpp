#include <sys/stat.h>

#include <algorithm>

#include "base/text.h"
#include "fs/cli/commands.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/output.h"
#include "fs/mount/state_lock.h"

namespace strewfs {

Result<Exit> run_reform(const ReformArguments& arguments) {
  const Config config = TRY(load_config(arguments.volume.config));
  for (const std::string& name : arguments.replace) {
    if (std::ranges::count(config.backends, name, &BackendConfig::name) == 0) {
      return fail(Fault::invalid, "{} has no backend {}. Give --replace one of its names.",
                  config.path, quote(name));
    }
  }
  VolumeOptions options = TRY(volume_options(config, TRY(load_key(config, arguments.volume))));
  options.reform = {arguments.replace, arguments.force};
  options.keeper.reset();
  options.take_over = arguments.take_over;
  umask(S_IRWXG | S_IRWXO);
  const Descriptor lock = TRY(lock_state_dir(config.state_dir, config.io_timeout));
  const auto volume = TRY(open_volume(config, options));
  TRY(volume->close());

  const Membership membership = volume->head().header.membership;
  std::vector<std::string> names;
  names.reserve(membership.replicas.size());
  for (const Replica& replica : membership.replicas) {
    names.push_back(volume->fleet().name_of(replica.id));
  }
  fmt::print(
      "The catalog is now kept on {}; a change needs {} of them. The volume can be mounted.\n",
      list_of(names), membership.quorum);
  return Exit::success;
}

}  // namespace strewfs
