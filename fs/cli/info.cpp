#include "base/text.h"
#include "base/units.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"

namespace strewfs {
namespace {

void print_info(const Json& info) {
  std::vector<std::vector<std::string>> rows{
      {"Path", printable(info.at("path"))},
      {"Size",
       fmt::format("{}; {} without holes, {} packed, in {}", format_size(info.at("size")),
                   format_size(info.at("allocated_bytes")), format_size(info.at("packed_bytes")),
                   count_of(info.at("extents"), "extent"))}};
  for (const Json& layout : info.at("layouts")) {
    rows.push_back(
        {"Stored", fmt::format("{} as {}, any {} of {}: {}", format_size(layout.at("bytes")),
                               layout.at("code").get<std::string>(), layout.at("k").get<int>(),
                               layout.at("n").get<int>(), list_of(layout.at("backends")))});
  }
  if (info.at("unsaved_bytes") != 0) {
    rows.push_back({"Unsaved", format_size(info.at("unsaved_bytes")) + ", only on this machine"});
  }
  if (info.at("allocated_bytes") == 0) rows.push_back({"Stored", "in the catalog alone"});
  rows.push_back({"Target", describe_availability(info.at("target")) +
                                (info.at("target_met") ? "" : ", NOT MET now")});
  rows.push_back({"Available", fmt::format("{} for any one byte, at least {} for all of it",
                                           describe_availability(info.at("availability")),
                                           describe_availability(info.at("file_availability")))});
  print_table(rows);
}

}  // namespace

Result<Exit> run_info(const PathArguments& arguments) {
  const auto [mount, facts] = TRY(find_in_mount(arguments.path));
  Json info{{"path", TRY(resolve_path(arguments.path))}};
  info.update(TRY(ask(mount, {{"command", "info"}, {"inode", facts.st_ino}})));
  if (arguments.json) {
    fmt::print("{}\n", to_text(info, 2));
  } else {
    print_info(info);
  }
  return Exit::success;
}

}  // namespace strewfs
