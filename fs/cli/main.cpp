#include <fcntl.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <cstdio>
#include <functional>
#include <map>

#include "base/log.h"
#include "fs/cli/commands.h"

namespace strewfs {
namespace {

constexpr const char* kAbout =
    "One ordinary directory whose files are encrypted, erasure-coded and strewn over storage that "
    "is allowed to fail.";

constexpr const char* kExamples = R"(Examples:
  strewfs init vol.toml --backend /mnt/a/vol --backend /mnt/b/vol --backend /mnt/c/vol
  strewfs mount vol.toml ~/files
  strewfs status ~/files
  strewfs umount ~/files

Exit codes: 0 success, 1 failure, 2 a wrong call or config; status gives 3 below target and 4 with
unreadable data. `strewfs COMMAND --help` says more.)";

// The arguments of every command, and which function runs each.
class CommandLine {
 public:
  CommandLine() {
    app_.set_version_flag("--version", "strewfs " STREWFS_VERSION);
    app_.footer(kExamples);
    app_.require_subcommand(0, 1);
    add_init();
    add_mount();
    add_on_path("umount", "Save everything to the backends, then unmount", "DIR", run_umount);
    add_on_path("sync", "Wait until everything is on the backends", "DIR", run_sync);
    add_json(add_on_path("status", "Show the health of a mounted volume", "DIR", run_status));
    add_json(add_on_path("info", "Show how and where a file is stored", "PATH", run_info));
  }

  Result<Exit> run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::Success& shown) {
      app_.exit(shown);
      return Exit::success;
    } catch (const CLI::ParseError& error) {
      const auto chosen = app_.get_subcommands();
      return fail(Fault::invalid, "{}. See `strewfs {}--help`.", error.what(),
                  chosen.empty() ? "" : chosen.front()->get_name() + " ");
    }
    for (const auto& [command, action] : actions_) {
      if (command->parsed()) return action();
    }
    fmt::print(stderr, "{}", app_.help());
    return Exit::wrong_call;
  }

 private:
  template <typename Arguments>
  CLI::App& add(const std::string& name, const std::string& purpose, const std::string& examples,
                Result<Exit> (*action)(const Arguments&), const Arguments& arguments) {
    CLI::App* command = app_.add_subcommand(name, purpose);
    command->footer("Examples:\n" + examples);
    actions_[command] = [action, &arguments] { return action(arguments); };
    return *command;
  }

  CLI::App& add_on_path(const std::string& name, const std::string& purpose,
                        const std::string& what, Result<Exit> (*action)(const PathArguments&)) {
    const bool folder = what == "DIR";
    CLI::App& command =
        add(name, purpose, fmt::format("  strewfs {} ~/files{}", name, folder ? "" : "/photo.raw"),
            action, path_);
    command.add_option(what, path_.path, folder ? "The mount point" : "A file in a mount")
        ->required();
    return command;
  }

  void add_json(CLI::App& command) { command.add_flag("--json", path_.json, "Print JSON"); }

  void add_init() {
    CLI::App& command = add(
        "init", "Make a new volume: its key, and a marker on each backend",
        "  strewfs init vol.toml --backend /mnt/a/vol --backend /mnt/b/vol --backend /mnt/c/vol\n"
        "  strewfs init vol.toml    (with a config that you wrote)",
        run_init, init_);
    command.add_option("CONFIG", init_.config, "The config file")->required();
    auto* backends =
        command
            .add_option("--backend", init_.backends, "Write CONFIG with this backend; repeat it")
            ->type_name("URL")
            ->allow_extra_args(false);
    command.add_option("--code", init_.code, "auto (the default), xcode:5, rs:4+2, copies:3, ...")
        ->type_name("CODE")
        ->needs(backends);
  }

  void add_mount() {
    CLI::App& command = add("mount", "Mount a volume; returns once it is usable",
                            "  strewfs mount vol.toml ~/files\n"
                            "  strewfs mount vol.toml /srv/files -o allow_other",
                            run_mount, mount_);
    command.add_option("CONFIG", mount_.config, "The config file")->required();
    command.add_option("DIR", mount_.mount_point, "The folder to mount on")->required();
    command.add_flag("-f,--foreground", mount_.foreground, "Stay in the foreground, and log there");
    command.add_option("-o", mount_.options, "FUSE options, such as allow_other")
        ->type_name("OPT")
        ->allow_extra_args(false);
  }

  CLI::App app_{kAbout, "strewfs"};
  std::map<const CLI::App*, std::function<Result<Exit>()>> actions_;
  InitArguments init_;
  MountArguments mount_;
  PathArguments path_;
};

// Otherwise a lock or the catalog could land on a closed standard stream, and be replaced or
// written to.
void fill_standard_streams() {
  int spare = 0;
  while (spare >= 0 && spare <= STDERR_FILENO) spare = open("/dev/null", O_RDWR);
  if (spare >= 0) close(spare);
}

Exit run(int argc, char** argv) {
  fill_standard_streams();
  Result<Exit> outcome;
  try {
    outcome = CommandLine().run(argc, argv);
  } catch (const std::exception& error) {
    outcome = fail(Fault::failed, "{}", error.what());
  }
  if (outcome && std::fflush(stdout) != 0)
    outcome = system_failure(errno, "cannot write the output");
  if (outcome) return *outcome;
  log::error("{}", outcome.error().describe());
  return outcome.error().fault == Fault::invalid ? Exit::wrong_call : Exit::failure;
}

}  // namespace
}  // namespace strewfs

int main(int argc, char** argv) { return static_cast<int>(strewfs::run(argc, argv)); }
