#include "fs/cli/config/paths.h"

#include <pwd.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <filesystem>

#include "base/text.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

using Path = std::filesystem::path;

constexpr std::size_t kMostLinks = 40;  // As in the kernel; this also ends loops.

Path walk(Path from, const Path& path, std::vector<std::string>& links) {
  for (const Path& part : path) {
    if (part.empty() || part == ".") continue;
    from = part == ".." ? from.parent_path() : from / part;
    std::error_code not_a_link;
    const Path target = std::filesystem::read_symlink(from, not_a_link);
    if (!not_a_link && links.size() < kMostLinks) {
      links.push_back(from);
      from = walk(from.parent_path(), target, links);
    }
  }
  return from;
}

// An empty `user` is the one running this.
Result<std::string> home_of(const std::string& user) {
  const char* home = secure_getenv("HOME");
  if (user.empty() && home != nullptr && *home == '/') return home;
  passwd entry{};
  passwd* found = nullptr;
  std::vector<char> strings(16 * kKiB);
  if (user.empty()) {
    getpwuid_r(getuid(), &entry, strings.data(), strings.size(), &found);
  } else {
    getpwnam_r(user.c_str(), &entry, strings.data(), strings.size(), &found);
  }
  if (found != nullptr) return found->pw_dir;
  return fail(Fault::invalid, "no home folder is known for {}. Write the path in full.",
              quote("~" + user));
}

}  // namespace

Result<std::string> absolute_path(std::string_view path, std::string_view folder) {
  if (path.empty()) return fail(Fault::invalid, "the path is empty. Name a file or folder.");
  if (path.contains('\0')) return fail(Fault::invalid, "the path has a zero byte. Remove it.");
  std::error_code error;
  const Path whole = std::filesystem::absolute(Path(folder) / path, error);
  if (error) {
    return fail(Fault::invalid, "cannot find the working directory: {}. Write the path in full.",
                error.message());
  }
  Path normal = "/";
  for (const Path& part : whole.relative_path()) {
    if (part == "..") {
      normal = Path(follow_links(normal).end).parent_path();
    } else if (!part.empty() && part != ".") {
      normal /= part;
    }
    if (part.native().size() > NAME_MAX || normal.native().size() >= PATH_MAX) {
      return fail(Fault::invalid,
                  "the path is too long. Keep it under {} bytes, and each name to {}.", PATH_MAX,
                  NAME_MAX);
    }
  }
  return normal.string();
}

Result<std::string> expand_path(std::string_view typed, std::string_view folder) {
  if (!typed.starts_with('~')) return absolute_path(typed, folder);
  const std::string user(typed.substr(1, typed.find('/') - 1));
  const std::string home = TRY(home_of(user));
  return absolute_path(home + std::string(typed.substr(1 + user.size())), folder);
}

std::optional<std::string_view> likely_slip(std::string_view typed) {
  if (typed.contains('\\') || std::ranges::any_of(typed, is_control)) {
    return "has a backslash or a control character. Separate folders with /, and write spaces as "
           "they are.";
  }
  if (trimmed(typed) != typed) return "starts or ends with a space. Remove it.";
  if (typed.starts_with('$') || typed.contains("${")) {
    return "has a variable, which is not expanded. Use ~ or the full path.";
  }
  return std::nullopt;
}

Route follow_links(const std::string& path) {
  Route route;
  route.end = walk("/", path, route.links);
  return route;
}

bool is_within(std::string_view path, std::string_view folder) {
  return path.starts_with(folder) &&
         (path.size() == folder.size() || folder == "/" || path[folder.size()] == '/');
}

}  // namespace strewfs::config_file
