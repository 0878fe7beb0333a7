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
  if (status.at("health") == "unreadable") {
    return fmt::format("UNREADABLE: {} cannot be read until backends come back",
                       size_at(status, "unreadable_bytes"));
  }
  const std::string losses = count_of(status.at("survive"), "backend");
  if (status.at("health") == "ok") return "ok: survives the loss of " + losses;
  if (status.at("degraded_bytes") == 0) return "degraded: all files read; see below";
  return fmt::format("degraded: all files read, but {} would not survive losing {} more",
                     size_at(status, "degraded_bytes"), status.at("survive").get<int>());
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

Status print_status(const Json& status) {
  print_table({
      {"Volume",
       printable(status.at("mount_point")) + (status.at("read_only") ? " (read-only)" : "")},
      {"Health", describe_health(status)},
      {"Layout", describe_code(TRY(CodeSpec::parse(status.at("code").get<std::string>())))},
      {"Files", fmt::format("{}, in {}", status.at("files").get<std::uint64_t>(),
                            size_at(status, "live_bytes"))},
      {"Space", fmt::format("{} free; {} deleted but still stored", size_at(status, "free_bytes"),
                            size_at(status, "dead_bytes"))},
      {"Catalog", describe_catalog(status.at("catalog"))},
      {"Unsaved", describe_unsaved(status)},
      {"Reads", describe_reads(status.at("reads"))},
      {"Cache", fmt::format("{} of {}", size_at(status.at("cache"), "bytes"),
                            size_at(status.at("cache"), "capacity"))},
  });
  std::vector<std::vector<std::string>> rows{
      {"BACKEND", "STATE", "LATENCY", "READS AT", "STORED", "FREE", "LOCATION"}};
  std::string problems;
  for (const Json& backend : status.at("backends")) {
    const std::string name = printable(backend.at("name"));
    const std::string speed = size_at(backend, "read_bytes_per_second");
    rows.push_back({name, backend.at("state"), describe_latency(backend.at("latency_seconds")),
                    speed == "-" ? speed : speed + "/s", size_at(backend, "stored_bytes"),
                    size_at(backend, "free_bytes"), printable(backend.at("location"))});
    if (backend.at("problem").is_string()) {
      problems += fmt::format("{}: {}\n", name, backend.at("problem").get<std::string>());
    }
  }
  fmt::print("\n");
  print_table(rows);
  if (status.at("problem").is_string()) problems += status.at("problem").get<std::string>() + "\n";
  if (!problems.empty()) fmt::print("\n{}", problems);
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
