#include "fs/cli/config/paths.h"

#include <pwd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstdlib>
#include <filesystem>

#include "base/text.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

using Path = std::filesystem::path;

constexpr std::size_t kMostLinks = 40;  // As in the kernel; this also ends loops.
constexpr std::array<std::string_view, 4> kRemoteSchemes = {"s3", "webdav", "webdavs", "sftp"};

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

Result<std::string> percent_decoded(std::string_view text) {
  std::string decoded;
  for (std::size_t at = 0; at < text.size(); ++at) {
    auto byte = static_cast<std::byte>(text[at]);
    if (text[at] == '%') {
      if (!from_hex(text.substr(at + 1, 2), {&byte, 1})) {
        return fail(Fault::invalid,
                    "a % in the URL is not followed by two hex digits. Write %25 for a % sign, or "
                    "use a plain path.");
      }
      at += 2;
    }
    decoded += static_cast<char>(byte);
  }
  return decoded;
}

// `rest` is what follows "file:".
Result<std::string> file_url_folder(std::string_view rest) {
  if (rest.starts_with("//")) {
    const std::string_view host = rest.substr(2, rest.find('/', 2) - 2);
    rest = host.empty() || folded(host) == "localhost" ? rest.substr(2 + host.size()) : "";
  }
  if (!rest.starts_with('/')) {
    return fail(Fault::invalid,
                "a file URL takes a full path on this machine. Write three slashes, as in "
                "\"file:///mnt/disk\", or use a plain path.");
  }
  return absolute_path(TRY(percent_decoded(rest)), "");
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

Result<std::string> backend_folder(std::string_view url, std::string_view folder) {
  constexpr std::string_view kRemedy =
      "Name a folder on this machine, such as \"/mnt/disk\"; a mounted network share will do.";
  const std::size_t colon = url.find(':');
  if (colon >= url.find('/')) return expand_path(url, folder);

  const std::string scheme = folded(url.substr(0, colon));
  const std::string_view rest = url.substr(colon + 1);
  if (scheme == "file") return file_url_folder(rest);
  if (std::ranges::find(kRemoteSchemes, scheme) != kRemoteSchemes.end()) {
    return fail(Fault::invalid, "this version cannot use {}:// backends. {}", scheme, kRemedy);
  }
  if (rest.starts_with("//")) {
    return fail(Fault::invalid, "unknown URL scheme {}. {}", quote(scheme), kRemedy);
  }
  return fail(
      Fault::invalid,
      "this looks like a Windows drive or another machine's folder. {} If the colon is part "
      "of a name, start with \"./\".",
      kRemedy);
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
