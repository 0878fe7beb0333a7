#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "base/units.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"

namespace strewfs {

using namespace std::chrono_literals;

Result<Exit> run_reclaim(const ReclaimArguments& arguments) {
  const MountEntry mount = TRY(mount_holding(arguments.path));
  // Both of the others concern data that is deleted, and so part of the history.
  const Json request{{"command", "reclaim"},
                     {"history", arguments.history || arguments.early || arguments.force},
                     {"unknown", arguments.unknown},
                     {"early", arguments.early},
                     {"force", arguments.force}};
  ControlClient job = TRY(ControlClient::send(mount.state_dir, request));
  for (ProgressLine line; !job.ready(250ms);) line.show("freeing space");
  const Json reply = TRY(job.receive());
  const Exit exit = reply.at("problem").is_null() ? Exit::success : Exit::failure;
  if (arguments.json) {
    fmt::print("{}\n", to_text(reply, 2));
    return exit;
  }

  const Json& free = reply.at("free_bytes");
  fmt::print("{}, and {} is deleted but still stored.\n",
             free.is_null() ? "The free space is unknown" : format_size(free) + " is free",
             format_size(reply.at("dead_bytes")));
  for (const Json& held : reply.at("held_space"))
    fmt::print("{}\n", held.at("message").get<std::string>());
  if (exit != Exit::success) fmt::print("NOT DONE: {}\n", reply.at("problem").get<std::string>());
  for (const Json& path : reply.at("blocking_files"))
    fmt::print("in the way: {}\n", printable(path));
  return exit;
}

}  // namespace strewfs
