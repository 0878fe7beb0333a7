#include <sys/xattr.h>

#include <filesystem>

#include "base/text.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"
#include "fs/volume/file_target.h"

namespace strewfs {
namespace {

namespace files = std::filesystem;

// An empty `text` gives it the volume's.
Status set_one(const std::string& path, const std::string& text) {
  const int failed = text.empty()
                         ? lremovexattr(path.c_str(), kTargetXattr)
                         : lsetxattr(path.c_str(), kTargetXattr, text.data(), text.size(), 0);
  if (failed == 0 || errno == ENODATA || errno == ENOENT) return {};
  return system_failure(errno, "cannot set the target of " + quote(path));
}

// A folder comes before what it holds, so that what is made meanwhile inherits the new target.
// Nothing is passed over silently: the first failure is returned once the rest is done.
Result<std::uint64_t> set_tree(const std::string& root, const MountedNode& node,
                               const std::string& text) {
  TRY(set_one(root, text));
  std::uint64_t count = 1;
  if (!S_ISDIR(node.facts.st_mode)) return count;
  Status outcome;
  ProgressLine line;
  std::error_code error;
  for (files::recursive_directory_iterator entry(root, error), end; !error && entry != end;
       entry.increment(error)) {
    struct stat facts{};
    if (lstat(entry->path().c_str(), &facts) != 0 || facts.st_dev != node.mount.device) {
      entry.disable_recursion_pending();
    } else if (S_ISREG(facts.st_mode) || S_ISDIR(facts.st_mode)) {
      if (const Status set = set_one(entry->path(), text); !set && outcome) outcome = set;
      if (++count % 1000 == 0) line.show("setting: " + count_of(count, "file"));
    }
  }
  if (error) return system_failure(error.value(), "cannot list all of " + quote(root));
  TRY(outcome);
  return count;
}

}  // namespace

Result<Exit> run_target(const TargetArguments& arguments) {
  const MountedNode node = TRY(find_in_mount(arguments.path));
  const std::string path = TRY(resolve_path(arguments.path));
  std::uint64_t changed = 0;
  if (!arguments.availability.empty()) {
    const bool own = arguments.availability != "default";
    changed = TRY(
        set_tree(path, node, own ? format_target(TRY(parse_target(arguments.availability))) : ""));
  }
  Json reply{{"path", path}, {"files_set", changed}};
  reply.update(TRY(ask(node.mount, {{"command", "target"}, {"inode", node.facts.st_ino}})));
  if (arguments.json) {
    fmt::print("{}\n", to_text(reply, 2));
  } else {
    std::vector<std::vector<std::string>> rows{
        {"Path", printable(path) + (changed > 1 ? fmt::format(", and {} below", changed - 1) : "")},
        {"Target", reply.at("own_target").is_string()
                       ? reply.at("own_target").get<std::string>()
                       : describe_availability(reply.at("target")) + ", the volume's"},
        {"Layout", describe_code(TRY(code_in(reply)))}};
    if (!reply.at("target_met")) rows.push_back({"OUT OF REACH", reply.at("target_problem")});
    print_table(rows);
  }
  return reply.at("target_met") ? Exit::success : Exit::below_target;
}

}  // namespace strewfs
