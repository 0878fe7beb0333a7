#include <fcntl.h>
#include <openssl/crypto.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <map>

#include "base/descriptor.h"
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
    add_json(add_on_path("status", "Show the health of a mounted volume", "DIR", run_status),
             path_.json);
    add_json(add_on_path("info", "Show how and where a file is stored", "PATH", run_info),
             path_.json);
    add_json(add_on_path("prefetch", "Stage a file or tree in the cache", "PATH", run_prefetch),
             path_.json);
    add_target();
    add_json(add_on_path("heal", "Restore every target and collect, now", "DIR", run_heal),
             path_.json);
    add_json(add_on_path("scrub", "Verify every byte and repair, now", "DIR", run_scrub),
             path_.json);
    add_json(add_on_path("reload", "Have a mount read its config again", "DIR", run_reload),
             path_.json);
    add_reclaim();
    add_plan();
    add_simulate();
    add_check();
    add_history();
    add_get();
    add_reform();
    add_passphrase();
    add_backend();
    add_cluster();
  }

  Result<Exit> run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::Success& shown) {
      app_.exit(shown);
      return Exit::success;
    } catch (const CLI::ParseError& error) {
      std::string chosen;
      for (const CLI::App* level = &app_; !level->get_subcommands().empty();) {
        level = level->get_subcommands().front();
        chosen += level->get_name() + " ";
      }
      const std::string_view cause = error.what();
      const bool may_hold_password = cause.contains("://") && cause.contains('@');
      return fail(Fault::invalid, "{}. See `strewfs {}--help`.",
                  may_hold_password ? "A URL was not expected there" : cause, chosen);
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
                Result<Exit> (*action)(const Arguments&), const Arguments& arguments,
                CLI::App* group = nullptr) {
    CLI::App* command = (group != nullptr ? *group : app_).add_subcommand(name, purpose);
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
    command
        .add_option(what, path_.path, folder ? "The mount point" : "A file or folder in a mount")
        ->required();
    return command;
  }

  static void add_json(CLI::App& command, bool& json) {
    command.add_flag("--json", json, "Print JSON");
  }

  static void add_volume(CLI::App& command, VolumeArguments& volume) {
    command.add_option("CONFIG", volume.config, "The config file")->required();
    command
        .add_option("--passphrase", volume.passphrase,
                    "The key's passphrase: prompt, env:NAME or file:PATH")
        ->type_name("SOURCE");
  }

  static CLI::Option* add_at(CLI::App& command, std::string& at) {
    // An empty one, as from a variable that is not set, must not pass for the present.
    const auto not_empty = [](const std::string& typed) {
      return typed.empty() ? "it is empty" : "";
    };
    return command.add_option("--at", at, "As it was then: a date, '2h ago' or record:N")
        ->type_name("TIME")
        ->check(not_empty);
  }

  static CLI::Option* add_take_over(CLI::App& command, bool& take_over) {
    return command.add_flag("--take-over", take_over,
                            "Fence the machine that holds the volume, or overrule older backends");
  }

  void add_init() {
    CLI::App& command = add(
        "init", "Make a new volume: its key, and a marker on each backend",
        "  strewfs init vol.toml --backend /mnt/a/vol --backend /mnt/b/vol --backend /mnt/c/vol\n"
        "  strewfs init vol.toml --backend /mnt/a/vol --backend s3://bucket/vol \\\n"
        "      --backend sftp://me@nas/~/vol --backend webdavs://me@dav.example.net/vol\n"
        "  strewfs init vol.toml    (with a config that you wrote)",
        run_init, init_);
    add_volume(command, init_.volume);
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
                            "  strewfs mount vol.toml /srv/files -o allow_other\n"
                            "  strewfs mount vol.toml ~/before --at '2h ago'",
                            run_mount, mount_);
    add_volume(command, mount_.volume);
    command.add_option("DIR", mount_.mount_point, "The folder to mount on")->required();
    command.add_flag("-f,--foreground", mount_.foreground, "Stay in the foreground, and log there");
    command.add_option("-o", mount_.options, "FUSE options, such as allow_other")
        ->type_name("OPT")
        ->allow_extra_args(false);
    command.add_option("--log", mount_.log, "journal, or a file; else strewfs.log in state_dir")
        ->type_name("WHERE");
    auto* read_only = command.add_flag("--read-only", mount_.read_only,
                                       "Follow the writer; never write to a backend");
    auto* at = add_at(command, mount_.at);
    add_take_over(command, mount_.take_over)->excludes(read_only)->excludes(at);
  }

  void add_target() {
    CLI::App& command = add("target", "Show or set the availability of a file or tree",
                            "  strewfs target ~/files/thesis\n  strewfs target ~/files/thesis "
                            "99.9999%\n  strewfs target ~/files/thesis default",
                            run_target, target_);
    command.add_option("PATH", target_.path, "A file or folder in a mount")->required();
    command.add_option("AVAILABILITY", target_.availability, "Such as 99.999%, or default");
    add_json(command, target_.json);
  }

  void add_reclaim() {
    CLI::App& command = add("reclaim", "Free the space that deleted data still takes, now",
                            "  strewfs reclaim ~/files\n  strewfs reclaim ~/files --history",
                            run_reclaim, reclaim_);
    command.add_option("DIR", reclaim_.path, "The mount point")->required();
    command.add_flag("--history", reclaim_.history,
                     "Give up the history, so that no deleted file can be had back");
    command.add_flag("--unknown", reclaim_.unknown,
                     "Delete fragments that the catalog does not name, without waiting 30 days");
    command.add_flag("--early", reclaim_.early,
                     "As --history, and do not wait for min_storage_time, which may cost a fee");
    command.add_flag(
        "--force", reclaim_.force,
        "As --history, and do not wait until the backends have recorded the deletions");
    add_json(command, reclaim_.json);
  }

  void add_plan() {
    CLI::App& command = add("plan", "Show what a config will give and cost",
                            "  strewfs plan vol.toml", run_plan, path_);
    command.add_option("CONFIG", path_.path, "The config file")->required();
    add_json(command, path_.json);
  }

  void add_simulate() {
    CLI::App& command =
        add("simulate", "Play years of failures and repairs",
            "  strewfs simulate vol.toml\n  strewfs simulate vol.toml --years 50 --report out.html",
            run_simulate, simulate_);
    command.add_option("CONFIG", simulate_.config, "The config file")->required();
    command.add_option("--years", simulate_.years, "Of each run, up to 1,000")
        ->type_name("N")
        ->check(CLI::Range(0.001, 1000.0).description(""));
    command.add_option("--runs", simulate_.runs, "From 2 to 10,000")
        ->type_name("N")
        ->check(CLI::Range(2, 10'000).description(""));
    command.add_option("--seed", simulate_.seed, "The same one gives the same result")
        ->type_name("N")
        ->check(CLI::PositiveNumber.description(""));
    command.add_option("--report", simulate_.report, "Also write a page with plots")
        ->type_name("FILE.html");
    add_json(command, simulate_.json);
  }

  void add_check() {
    CLI::App& command =
        add("check", "Verify the catalog and the fragments on the backends",
            "  strewfs check vol.toml\n  strewfs check vol.toml --read-data", run_check, check_);
    add_volume(command, check_.volume);
    command.add_flag("--read-data", check_.read_data, "Read and verify every byte");
    add_json(command, check_.json);
  }

  void add_history() {
    CLI::App& command = add("history", "List the moments that --at can reach",
                            "  strewfs history vol.toml", run_history, history_);
    add_volume(command, history_.volume);
    command
        .add_option("--limit", history_.limit, "How many of the newest to list; 40 unless given")
        ->type_name("N")
        ->check(CLI::Range(1, 100'000).description(""));
    add_json(command, history_.json);
  }

  void add_get() {
    CLI::App& command = add("get", "Copy files out of a volume without mounting it",
                            "  strewfs get vol.toml photos/2019 ~/restored\n  strewfs get vol.toml "
                            "thesis.tex . --at '10 min ago'",
                            run_get, get_);
    add_volume(command, get_.volume);
    command.add_option("PATH", get_.path, "A file or folder, from the volume's root")->required();
    command.add_option("DEST", get_.destination, "A new name, or a folder to copy into")
        ->required();
    add_at(command, get_.at);
  }

  void add_reform() {
    CLI::App& command = add("reform", "Give up on lost backends, or choose between two histories",
                            "  strewfs reform vol.toml\n  strewfs reform vol.toml --replace usb\n"
                            "  strewfs reform vol.toml --keep backend:nas",
                            run_reform, reform_);
    add_volume(command, reform_.volume);
    command
        .add_option("--replace", reform_.replace, "This backend is now a blank one; mark it anew")
        ->type_name("NAME")
        ->allow_extra_args(false);
    command
        .add_option("--keep", reform_.keep,
                    "Go on from this history: state_dir, backend:NAME, epoch:EPOCH or record:N")
        ->type_name("HISTORY");
    command.add_flag("--force", reform_.force, "Even if the newest changes may be lost with them");
    add_take_over(command, reform_.take_over);
  }

  void add_passphrase() {
    CLI::App& command = add("passphrase", "Set, change or remove the key's passphrase",
                            "  strewfs passphrase vol.toml\n  strewfs passphrase vol.toml "
                            "--passphrase env:OLD --new env:NEW",
                            run_passphrase, passphrase_);
    add_volume(command, passphrase_.volume);
    auto* replacement = command
                            .add_option("--new", passphrase_.replacement,
                                        "The new one: prompt, env:NAME or file:PATH")
                            ->type_name("SOURCE");
    command.add_flag("--remove", passphrase_.remove, "Leave the key without one")
        ->excludes(replacement);
  }

  void add_backend() {
    const std::string examples =
        "  strewfs backend test vol.toml\n  strewfs backend test vol.toml cloud nas --json";
    CLI::App* group = app_.add_subcommand("backend", "Test, drain or replace a backend");
    group->footer("Examples:\n" + examples +
                  "\n  strewfs backend drain ~/files usb\n  strewfs backend replace ~/files usb");
    group->require_subcommand(1);
    CLI::App& command = add("test", "Try each backend, and measure its latency and speed", examples,
                            run_backend_test, backend_test_, group);
    add_volume(command, backend_test_.volume);
    auto* names = command.add_option("NAME", backend_test_.names, "Only these backends");
    command.add_flag("--new", backend_test_.is_new, "These have yet to join, so need no marker")
        ->needs(names);
    add_json(command, backend_test_.json);
    add_on_backend(group, "drain", "Move everything off a backend, while mounted", run_drain)
        .add_flag("--cancel", backend_.cancel, "Use it again");
    add_on_backend(group, "replace", "Take a blank backend into use under an old name",
                   run_replace);
  }

  void add_cluster() {
    const std::string examples = "  strewfs cluster leave vol.toml";
    CLI::App* group = app_.add_subcommand("cluster", "Take a volume out of its cluster");
    group->footer("Examples:\n" + examples);
    group->require_subcommand(1);
    CLI::App& command = add("leave", "Make the volume one machine's again", examples,
                            run_cluster_leave, cluster_leave_, group);
    add_volume(command, cluster_leave_.volume);
    command.add_flag("--force", cluster_leave_.force,
                     "Without asking etcd; fences any machine that has it mounted");
  }

  CLI::App& add_on_backend(CLI::App* group, const std::string& name, const std::string& purpose,
                           Result<Exit> (*action)(const BackendArguments&)) {
    CLI::App& command = add(name, purpose, fmt::format("  strewfs backend {} ~/files usb", name),
                            action, backend_, group);
    command.add_option("DIR", backend_.path, "The mount point")->required();
    command.add_option("NAME", backend_.name, "The backend")->required();
    add_json(command, backend_.json);
    return command;
  }

  CLI::App app_{kAbout, "strewfs"};
  std::map<const CLI::App*, std::function<Result<Exit>()>> actions_;
  InitArguments init_;
  MountArguments mount_;
  PathArguments path_;
  CheckArguments check_;
  HistoryArguments history_;
  GetArguments get_;
  ReformArguments reform_;
  ClusterLeaveArguments cluster_leave_;
  PassphraseArguments passphrase_;
  BackendTestArguments backend_test_;
  BackendArguments backend_;
  ReclaimArguments reclaim_;
  TargetArguments target_;
  SimulateArguments simulate_;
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
  // A call that hangs on a dead disk may wake, and use OpenSSL, while the process exits.
  OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);
  // From 0.11 on, libssh would otherwise keep ProxyJump to itself.
  setenv("OPENSSH_PROXYJUMP", "1", 1);  // NOLINT(concurrency-mt-unsafe): there is one thread.
  Result<Exit> outcome;
  try {
    outcome = CommandLine().run(argc, argv);
  } catch (const std::exception& error) {
    outcome = fail(Fault::failed, "{}", error.what());
  }
  // Closing a duplicate makes a network filesystem report a failed upload, and keeps stdout open.
  if (outcome && (std::fflush(stdout) != 0 || !Descriptor(dup(STDOUT_FILENO)).close()))
    outcome = system_failure(errno, "cannot write the output");
  if (outcome) return *outcome;
  log::error("{}", outcome.error().describe());
  return outcome.error().fault == Fault::invalid ? Exit::wrong_call : Exit::failure;
}

}  // namespace
}  // namespace strewfs

int main(int argc, char** argv) { return static_cast<int>(strewfs::run(argc, argv)); }
