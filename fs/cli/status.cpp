#include "base/bytes.h"
#include "base/text.h"
#include "base/units.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"

namespace strewfs {
namespace {

std::string size_at(const Json& object, const char* field) {
  return object.at(field).is_null() ? "-" : format_size(object.at(field));
}

std::string describe_health(const Json& status) {
  const auto health = status.at("health").get<std::string>();
  return (health == "unreadable" ? "UNREADABLE" : health) + ": " +
         status.at("summary").get<std::string>();
}

std::string describe_keeper(const Json& keeper) {
  if (keeper.is_null()) return "runs on the mount that writes";
  std::string text = keeper.at("activity").is_string() ? keeper.at("activity") : "resting";
  if (keeper.at("queued_bytes") != 0)
    text += fmt::format("; {} queued", size_at(keeper, "queued_bytes"));
  if (keeper.at("seconds_left").is_number()) {
    const std::chrono::seconds left(1 + keeper.at("seconds_left").get<std::int64_t>());
    text += fmt::format(", {} left", format_duration(left));
  }
  if (keeper.at("damaged_packs") != 0)
    text += fmt::format("; {} to repair", count_of(keeper.at("damaged_packs"), "pack"));
  return text;
}

std::string describe_fill(const Json& backend) {
  if (backend.at("free_bytes").is_null()) return "-";
  const std::uint64_t stored = backend.at("stored_bytes");
  const std::uint64_t all = stored + backend.at("free_bytes").get<std::uint64_t>();
  return fmt::format("{:.0f}% of {}",
                     100.0 * static_cast<double>(stored) / std::max(static_cast<double>(all), 1.0),
                     format_size(all));
}

std::string describe_space(const Json& status) {
  return fmt::format("{}; {} deleted but still stored",
                     status.at("free_bytes").is_null() ? "free space unknown"
                                                       : size_at(status, "free_bytes") + " free",
                     size_at(status, "dead_bytes"));
}

// Only then is it worth explaining what every volume has, such as history.
bool is_short_of_space(const Json& status) {
  const Json& free = status.at("free_bytes");
  const std::uint64_t live = status.at("live_bytes");
  const std::uint64_t dead = status.at("dead_bytes");
  return !free.is_null() && free.get<std::uint64_t>() <= ((live + dead) / 10) + kMiB;
}

std::string describe_unsaved(const Json& status) {
  const auto age = std::chrono::duration_cast<Duration>(
      std::chrono::duration<double>(status.at("unsaved_seconds").get<double>()));
  if (status.at("unsaved_bytes") == 0 && age == Duration{}) return "nothing";
  return fmt::format("{}; the oldest change is {} old", size_at(status, "unsaved_bytes"),
                     format_duration(age));
}

std::string describe_catalog(const Json& catalog) {
  const std::size_t behind = catalog.at("behind").size();
  return fmt::format(
      "record {} on {}, of which a change needs {}{}", catalog.at("record").get<std::uint64_t>(),
      count_of(catalog.at("replicas").size(), "backend"), catalog.at("quorum").get<int>(),
      behind == 0 ? "" : fmt::format("; {} behind", behind));
}

std::string describe_reads(const Json& reads) {
  const auto count = [&](const char* field) { return reads.at(field).get<std::uint64_t>(); };
  return fmt::format("{} direct, {} from the fastest k, {} raced; {} hedged", count("direct"),
                     count("fastest"), count("race"), count("hedged"));
}

std::string describe_latency(const Json& seconds) {
  return seconds.is_null() ? "-" : fmt::format("{:.1f} ms", 1000 * seconds.get<double>());
}

void print_backends(const Json& backends) {
  std::vector<std::vector<std::string>> rows{
      {"BACKEND", "STATE", "DECLARED", "OBSERVED", "LATENCY", "STORED", "FILL", "LOCATION"}};
  for (const Json& backend : backends) {
    const Json& observed = backend.at("observed_availability");
    const bool draining = backend.at("draining") && backend.at("state") == "online";
    rows.push_back({printable(backend.at("name")), draining ? "draining" : backend.at("state"),
                    describe_availability(backend.at("declared_availability")),
                    observed.is_null() ? "-"
                    : observed == 1    ? "100%"
                                       : describe_availability(observed),
                    describe_latency(backend.at("latency_seconds")),
                    size_at(backend, "stored_bytes"), describe_fill(backend),
                    printable(backend.at("location"))});
  }
  print_table(rows);
}

void print_members(const Json& cluster) {
  std::vector<std::vector<std::string>> rows{{"MEMBER", "JOINED", "PROCESS", "STATE_DIR"}};
  for (const Json& member : cluster.at("members")) {
    rows.push_back({printable(member.at("host")) + (member.at("this_mount") ? " (this mount)" : ""),
                    member.at("joined").get<std::string>().substr(0, 19) + "Z",
                    member.at("pid").dump(), printable(member.at("state_dir"))});
  }
  fmt::print("\n");
  print_table(rows);
}

void print_problems(const Json& status) {
  std::string lines;
  const auto add = [&](const std::string& subject, const Json& problem) {
    if (problem.is_string()) lines += subject + problem.get<std::string>() + "\n";
  };
  for (const Json& backend : status.at("backends"))
    add(printable(backend.at("name")) + ": ", backend.at("problem"));
  add("", status.at("problem"));
  add("", status.at("target_problem"));
  if (!status.at("keeper").is_null()) add("", status.at("keeper").at("problem"));
  for (const Json& path : status.at("lost_files")) add("cannot be read: ", printable(path));
  for (const Json& path : status.value("blocking_files", Json::array()))
    add("in the way: ", printable(path));
  for (const Json& held : status.value("held_space", Json::array())) {
    const bool is_usual = held.at("reason") != "unknown_objects";
    if (!is_usual || is_short_of_space(status)) add("", held.at("message"));
  }
  for (const Json& warning : status.value("warnings", Json::array())) add("warning: ", warning);
  if (!lines.empty()) fmt::print("\n{}", lines);
}

Status print_status(const Json& status) {
  print_table({
      {"Volume",
       printable(status.at("mount_point")) + (status.at("read_only") ? " (read-only)" : "")},
      {"Health", describe_health(status)},
      {"Available",
       fmt::format("{}; the target is {}", describe_availability(status.at("availability")),
                   describe_availability(status.at("target")))},
      {"Layout", describe_code(TRY(code_in(status)))},
      {"Files", fmt::format("{}, in {}", status.at("files").get<std::uint64_t>(),
                            size_at(status, "live_bytes"))},
      {"Space", describe_space(status)},
      {"Catalog", describe_catalog(status.at("catalog"))},
      {"Unsaved", describe_unsaved(status)},
      {"Keeper", describe_keeper(status.at("keeper"))},
      {"Reads", describe_reads(status.at("reads"))},
      {"Cache", fmt::format("{} of {}", size_at(status.at("cache"), "bytes"),
                            size_at(status.at("cache"), "capacity_bytes"))},
  });
  fmt::print("\n");
  print_backends(status.at("backends"));
  if (!status.at("cluster").is_null()) print_members(status.at("cluster"));
  print_problems(status);
  return {};
}

}  // namespace

Result<Exit> run_status(const PathArguments& arguments) {
  const Json status = TRY(ask(TRY(mount_holding(arguments.path)), {{"command", "status"}}));
  if (arguments.json) {
    fmt::print("{}\n", to_text(status, 2));
  } else {
    TRY(print_status(status));
  }
  if (status.at("health") == "ok") return Exit::success;
  return status.at("health") == "degraded" ? Exit::below_target : Exit::unreadable;
}

}  // namespace strewfs
