#include <nlohmann/json.hpp>

#include "base/time_text.h"
#include "fs/cli/commands.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/output.h"
#include "fs/mount/json.h"

namespace strewfs {
namespace {

void print_json(const replica::History& history, const Head& head) {
  Json moments = Json::array();
  for (const RecordHeader& record : history.records) {
    moments.push_back({{"record", record.position.sequence},
                       {"time", format_exact_time(record.time)},
                       {"names_added", record.names_added},
                       {"names_removed", record.names_removed}});
  }
  fmt::print("{}\n", to_text({{"from", format_exact_time(history.from)},
                              {"first_record", history.first},
                              {"last_record", head.sequence()},
                              {"moments", moments}},
                             2));
}

void print_text(const replica::History& history, const Head& head, const std::string& config) {
  std::vector<std::vector<std::string>> rows{{"MOMENT", "TIME", "NAMES ADDED", "REMOVED"}};
  for (const RecordHeader& record : history.records) {
    rows.push_back({fmt::format("record:{}", record.position.sequence), format_time(record.time),
                    std::to_string(record.names_added), std::to_string(record.names_removed)});
  }
  print_table(rows);
  fmt::print(
      "\nOn offer: any time since {}, or records {} to {}.\nTo look: strewfs mount {} DIR --at "
      "MOMENT\n",
      format_time(history.from), history.first, head.sequence(), printable(config));
}

}  // namespace

Result<Exit> run_history(const HistoryArguments& arguments) {
  const Config config = TRY(load_config(arguments.volume.config));
  const VolumeOptions options =
      TRY(volume_options(config, TRY(load_key(config, arguments.volume))));
  Fleet fleet(options.backends, options.key, options.io_timeout);
  const Result<replica::Survey> found = survey_for_reading(fleet, options.key);
  if (!found) return Failure(blame_key(config, found.error()));
  replica::Archive archive(fleet, options.key, fleet.online());
  replica::Chain chain(archive, found->head);
  const replica::History history = TRY(replica::list_history(
      chain, earlier_by(Timestamp::now(), config.keep_history), arguments.limit));
  if (arguments.json) {
    print_json(history, found->head);
  } else {
    print_text(history, found->head, arguments.volume.config);
  }
  return Exit::success;
}

}  // namespace strewfs
