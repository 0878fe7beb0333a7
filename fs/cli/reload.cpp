// The commands that have a mount read its config again: reload and backend replace.
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"

namespace strewfs {
namespace {

Result<Exit> reload(const std::string& path, const std::string& replace, bool json) {
  const Json reply =
      TRY(ask(TRY(mount_holding(path)), {{"command", "reload"}, {"replace", replace}}));
  if (json) {
    fmt::print("{}\n", to_text(reply, 2));
    return Exit::success;
  }
  std::vector<std::vector<std::string>> rows{{"BACKEND", "STATE", ""}};
  for (const Json& backend : reply.at("backends")) {
    rows.push_back({printable(backend.at("name")), backend.at("state"),
                    backend.at("problem").is_string() ? backend.at("problem") : ""});
  }
  print_table(rows);
  for (const Json& key : reply.at("needs_remount")) {
    fmt::print("{} takes effect at the next mount.\n", key.get<std::string>());
  }
  fmt::print("The keeper moves data as needed; `strewfs heal` does that now, and waits.\n");
  for (const Json& warning : reply.value("warnings", Json::array())) {
    fmt::print("warning: {}\n", warning.get<std::string>());
  }
  return Exit::success;
}

}  // namespace

Result<Exit> run_reload(const PathArguments& arguments) {
  return reload(arguments.path, "", arguments.json);
}

Result<Exit> run_replace(const BackendArguments& arguments) {
  if (arguments.name.empty()) return fail(Fault::invalid, "NAME is empty. Name a backend.");
  return reload(arguments.path, arguments.name, arguments.json);
}

}  // namespace strewfs
