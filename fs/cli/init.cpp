#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "backends/locations.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/cli/commands.h"
#include "fs/cli/key_file.h"
#include "fs/cli/output.h"
#include "fs/cli/passphrase_input.h"
#include "fs/cli/volume_options.h"
#include "fs/mount/state_lock.h"
#include "fs/volume/create.h"

namespace strewfs {
namespace {

bool has_remote(const Config& config) {
  return std::ranges::any_of(config.backends, &BackendConfig::is_remote);
}

void print_next_steps(const Config& config, const std::string& typed_path) {
  fmt::print(
      "Made a volume with {}; it survives the loss of {}.\n\n"
      "BACK UP THE KEY, away from this machine and from the backends:\n"
      "  {}\n"
      "Without it, nobody can ever read these files. Keep a copy of the config with it{}.\n\n"
      "Next: strewfs mount {} DIR\n",
      describe_code(config.code), count_of(config.survive, "backend"), printable(config.key_file),
      has_remote(config) ? ",\nand of the backends' credentials" : "", printable(typed_path));
}

Status write_config(const Config& config, const std::string& text) {
  TRY(real_disk().make_folders(parent_of(config.path)));
  return real_disk().create_file(config.path, bytes_of(text));
}

// Also writes the config, unless `text` is empty. A failure takes back all that was written.
Status make_volume(const Config& config, const VolumeOptions& options,
                   const std::optional<std::string>& passphrase, const std::string& text) {
  TRY(check_state_names(config.state_dir));
  std::vector<std::string> written;
  Status made = create_volume(options, {geteuid(), getegid()}, [&]() -> Status {
    TRY(write_key_file(config.key_file, options.key, passphrase));
    written.push_back(config.key_file);
    if (text.empty()) return {};
    TRY(write_config(config, text));
    written.push_back(config.path);
    return {};
  });
  if (!made) {
    for (const std::string& path : written) std::ignore = real_disk().remove(path);
    return made;
  }
  // Marks it as a state_dir. The volume exists by now, and a mount reports any trouble with this.
  std::ignore = make_state_dir(config.state_dir);
  return {};
}

// A URL cannot carry credentials, so the user goes on from the file.
Failure keep_starter(const Config& config, const std::string& text,
                     const VolumeArguments& arguments, const Error& cause) {
  if (const Status written = write_config(config, text); !written) return Failure(written.error());
  return fail(
      Fault::failed,
      "{0}\n\nWrote {1}, but made no volume yet. Fill in there what the backends need, "
      "then:\n  strewfs backend test {1}\n  strewfs init {1}{2}",
      cause.describe(), printable(arguments.config),
      arguments.passphrase.empty() ? "" : " --passphrase " + printable(arguments.passphrase));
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
  const auto source =
      TRY(passphrase_source("--passphrase", arguments.volume.passphrase, config.passphrase));

  umask(S_IRWXG | S_IRWXO);  // The catalog holds names in clear.
  const Result<VolumeOptions> options = volume_options(config, Key::random());
  std::optional<std::string> passphrase;
  if (options && source) passphrase = TRY(get_passphrase(source, true));
  const Status made =
      options ? make_volume(config, *options, passphrase, text) : Failure(options.error());
  if (!made) {
    const bool worth_keeping =
        !text.empty() && has_remote(config) && made.error().fault != Fault::exists;
    return worth_keeping ? keep_starter(config, text, arguments.volume, made.error())
                         : Failure(made.error());
  }
  for (const std::string& warning : location_warnings(options->backends, config.survive_loss_of)) {
    log::warning("{}", warning);
  }
  print_next_steps(config, arguments.volume.config);
  return Exit::success;
}

}  // namespace strewfs
