#include "fs/volume/check.h"

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "base/units.h"
#include "fs/cli/output.h"
#include "fs/cli/view_folder.h"
#include "fs/mount/json.h"

namespace strewfs {
namespace {

Json to_json(const CheckReport& report, bool read_data) {
  Json backends = Json::array();
  for (const CheckReport::Backend& backend : report.backends) {
    backends.push_back({{"name", backend.name},
                        {"state", backend.online ? "online" : "offline"},
                        {"replica", backend.replica},
                        {"bad_fragments", backend.bad_fragments},
                        {"lacking_catalog_objects", backend.lacking_catalog_objects}});
  }
  return {{"health", name_of(report.health)},
          {"read_data", read_data},
          {"record", report.record},
          {"files", report.files},
          {"packs", report.packs},
          {"catalog_objects", report.catalog_objects},
          {"backends", backends},
          {"problems", report.problems},
          {"lost_files", report.lost_files}};
}

void print_report(const CheckReport& report, bool read_data) {
  for (const std::string& problem : report.problems) fmt::print("{}\n", problem);
  for (const std::string& path : report.lost_files) fmt::print("lost: {}\n", quote(path));
  const char* verdict = "all is well";
  if (report.health == Health::degraded) verdict = "DEGRADED, but every file reads";
  if (report.health == Health::unreadable) verdict = "some data is UNREADABLE";
  fmt::print("Checked {}, {} and {} of {}: {}.\n", count_of(report.files, "file"),
             count_of(report.catalog_objects, "catalog object"),
             read_data ? "every byte" : "the fragments' headers", count_of(report.packs, "pack"),
             verdict);
}

}  // namespace

Result<Exit> run_check(const CheckArguments& arguments) {
  const Inspection inspection = TRY(Inspection::open(arguments.volume, ""));
  ProgressLine line;
  const CheckReport report = TRY(check_volume(
      *inspection.volume, arguments.read_data, [&](std::uint64_t done, std::uint64_t total) {
        line.show(fmt::format("checking: {} of {}", format_size(done), format_size(total)));
      }));
  line.show("");
  if (arguments.json) {
    fmt::print("{}\n", to_text(to_json(report, arguments.read_data), 2));
  } else {
    print_report(report, arguments.read_data);
  }
  return report.health == Health::ok ? Exit::success : Exit::failure;
}

}  // namespace strewfs
