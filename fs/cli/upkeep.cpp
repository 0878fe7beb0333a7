// The commands that have the keeper do something now: heal, scrub and backend drain.
#include "base/log.h"
#include "base/text.h"
#include "base/units.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

std::uint64_t done_bytes(const Json& keeper) {
  const bool verifying = keeper.at("activity") == "verifying";
  return keeper.at(verifying ? "verified_bytes" : "moved_bytes");
}

std::string describe_progress(const Json& before, Json now) {
  constexpr std::uint64_t kWidth = 24;
  if (now.at("activity").is_null()) return "working";
  auto activity = now.at("activity").get<std::string>();
  const std::uint64_t left = now.at("queued_bytes");
  if (left == 0) return activity;
  Json start = before;
  start["activity"] = activity;
  const std::uint64_t done = excess(done_bytes(now), done_bytes(start));
  const std::uint64_t filled = kWidth * done / (done + left);
  std::string text = fmt::format("{} [{:<{}}] {} of {}", activity, std::string(filled, '#'), kWidth,
                                 format_size(done), format_size(done + left));
  if (now.at("seconds_left").is_number()) {
    const std::chrono::seconds seconds(1 + now.at("seconds_left").get<std::int64_t>());
    text += fmt::format(", {} left", format_duration(seconds));
  }
  return text;
}

// What the job has done, and the volume's status after it.
Result<Json> run_job(const MountEntry& mount, const Json& request) {
  const Json asking{{"command", "keeper"}};
  const Json before = TRY(ask(mount, asking));
  ControlClient job = TRY(ControlClient::send(mount.state_dir, request));
  for (ProgressLine line; !job.ready(250ms);) {
    if (const Result<Json> now = ask(mount, asking)) line.show(describe_progress(before, *now));
  }
  const Json reply = TRY(job.receive());
  const Json after = TRY(ask(mount, asking));
  Json outcome = Json::object();
  for (const char* count :
       {"moved_packs", "moved_bytes", "compacted_packs", "verified_bytes", "damaged_fragments"}) {
    outcome[count] = excess(after.at(count), before.at(count));
  }
  outcome.update(reply);
  return outcome;
}

Exit conclude(const Json& outcome, bool json) {
  const auto health = outcome.at("health").get<std::string>();
  if (json) {
    fmt::print("{}\n", to_text(outcome, 2));
  } else {
    if (outcome.at("verified_bytes") != 0) {
      fmt::print("Verified {}, and found {}.\n", format_size(outcome.at("verified_bytes")),
                 count_of(outcome.at("damaged_fragments"), "damaged fragment"));
    }
    fmt::print("Repaired or moved {} ({}), and compacted {}.\n",
               count_of(outcome.at("moved_packs"), "pack"), format_size(outcome.at("moved_bytes")),
               outcome.at("compacted_packs").get<std::uint64_t>());
    if (outcome.at("problem").is_string()) {
      fmt::print("NOT DONE: {}\n", outcome.at("problem").get<std::string>());
    }
    fmt::print("{}\n", health == "ok" ? "Every file is at its target."
                                      : outcome.at("summary").get<std::string>());
  }
  if (health == "unreadable") return Exit::unreadable;
  if (outcome.at("problem").is_string()) return Exit::failure;
  return health == "ok" ? Exit::success : Exit::below_target;
}

}  // namespace

Result<Exit> run_heal(const PathArguments& arguments) {
  const MountEntry mount = TRY(mount_holding(arguments.path));
  return conclude(TRY(run_job(mount, {{"command", "heal"}})), arguments.json);
}

Result<Exit> run_scrub(const PathArguments& arguments) {
  const MountEntry mount = TRY(mount_holding(arguments.path));
  return conclude(TRY(run_job(mount, {{"command", "scrub"}})), arguments.json);
}

Result<Exit> run_drain(const BackendArguments& arguments) {
  const MountEntry mount = TRY(mount_holding(arguments.path));
  const Json request{{"command", "drain"}, {"name", arguments.name}, {"cancel", arguments.cancel}};
  if (arguments.cancel) {
    const Json reply = TRY(ask(mount, request));
    fmt::print("{}\n", arguments.json ? to_text(reply, 2)
                                      : printable(arguments.name) + " is in use again.");
    return Exit::success;
  }
  // A daemon of release 0.1 does not know this request. Any other failure shows in the drain
  // itself.
  const Result<Json> preview = ask(mount, {{"command", "preview_drain"}, {"name", arguments.name}});
  const Json warnings = preview ? preview->at("warnings") : Json::array();
  for (const Json& warning : warnings) log::warning("{}", warning.get<std::string>());
  Json outcome = TRY(run_job(mount, request));
  outcome["warnings"] = warnings;
  const Exit exit = conclude(outcome, arguments.json);
  if (!outcome.at("drained")) {
    return fail(
        Fault::failed,
        "the volume still needs {}. The other backends are too few, too full or offline; the "
        "drain goes on by itself when that changes, unless you --cancel it.",
        quote(arguments.name));
  }
  if (!arguments.json) {
    fmt::print("{} is no longer needed. Take it out of the config, and run `strewfs reload`.\n",
               printable(arguments.name));
  }
  return exit;
}

}  // namespace strewfs
