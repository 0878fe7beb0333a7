#include "fs/cli/commands.h"
#include "fs/cli/key_file.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/output.h"
#include "fs/cli/passphrase_input.h"

namespace strewfs {

Result<Exit> run_passphrase(const PassphraseArguments& arguments) {
  const Config config = TRY(load_config(arguments.volume.config));
  const auto source = TRY(passphrase_source("--new", arguments.replacement, std::nullopt));
  const Key key = TRY(load_key(config, arguments.volume));
  std::optional<std::string> passphrase;
  if (!arguments.remove) passphrase = TRY(get_passphrase(source, true));
  TRY(replace_key_file(config.key_file, key, passphrase));
  fmt::print("{} {}. Older copies of it still open the volume as before.\n",
             printable(config.key_file),
             passphrase ? "has its new passphrase" : "has no passphrase now");
  return Exit::success;
}

}  // namespace strewfs
