#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>

#include "base/text.h"
#include "fs/cli/commands.h"
#include "fs/cli/key_file.h"
#include "fs/cli/output.h"
#include "fs/cli/passphrase_input.h"
#include "fs/cli/volume_options.h"
#include "fs/volume/create.h"

namespace strewfs {
namespace {

void print_next_steps(const Config& config, const std::string& typed_path) {
  fmt::print(
      "Made a volume with {}; it survives the loss of {}.\n\n"
      "BACK UP THE KEY, away from this machine and from the backends:\n"
      "  {}\n"
      "Without it, nobody can ever read these files. Keep a copy of the config with it.\n\n"
      "Next: strewfs mount {} DIR\n",
      describe_code(config.code), count_of(config.survive, "backend"), printable(config.key_file),
      printable(typed_path));
}

}  // namespace

Result<Exit> run_init(const InitArguments& arguments) {
  std::string text;
  if (!arguments.backends.empty()) {
    if (std::filesystem::exists(arguments.volume.config)) {
      return fail(
          Fault::exists,
          "{} already exists, and is never overwritten. Leave out --backend to use it as it "
          "is, or name a new file.",
          quote(arguments.volume.config));
    }
    text =
        TRY(starter_config(arguments.backends, arguments.code.empty() ? "auto" : arguments.code));
  }
  const Config config = TRY(text.empty() ? load_config(arguments.volume.config)
                                         : parse_config(bytes_of(text), arguments.volume.config));

  std::optional<std::string> passphrase;
  if (const auto source =
          TRY(passphrase_source("--passphrase", arguments.volume.passphrase, config.passphrase))) {
    passphrase = TRY(get_passphrase(source, true));
  }

  umask(S_IRWXG | S_IRWXO);  // The catalog holds names in clear.
  Disk& disk = real_disk();
  const Key key = Key::random();
  std::vector<std::string> written;
  const Status made =
      create_volume(volume_options(config, key), {geteuid(), getegid()}, [&]() -> Status {
        TRY(write_key_file(config.key_file, key, passphrase));
        written.push_back(config.key_file);
        if (text.empty()) return {};
        TRY(disk.make_folders(parent_of(config.path)));
        TRY(disk.create_file(config.path, bytes_of(text)));
        written.push_back(config.path);
        return {};
      });
  if (!made) {
    for (const std::string& path : written) std::ignore = disk.remove(path);
    return Failure(made.error());
  }
  print_next_steps(config, arguments.volume.config);
  return Exit::success;
}

}  // namespace strewfs
