#include "fs/cli/config/config.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>
#include <system_error>

#include "base/disk.h"
#include "base/units.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/input.h"
#include "fs/cli/config/paths.h"
#include "fs/cli/config/places.h"
#include "fs/cli/config/redundancy.h"
#include "fs/cli/config/sections.h"

namespace strewfs {
namespace config_file {
namespace {

constexpr std::size_t kLongestConfig = kMiB;

Result<std::string> read_config(const std::string& path) {
  const auto unreadable = [&](std::string_view cause, std::string_view remedy) {
    return complain(label_of(path), "cannot read the config: {}. {}", cause, remedy);
  };
  // Without O_NONBLOCK, opening a FIFO would wait for a writer.
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
  struct stat status{};
  if (!file || fstat(file.get(), &status) != 0) {
    const int code = errno;
    return unreadable(std::generic_category().message(code),
                      code == ENOENT
                          ? "Check the path, or make one with `strewfs init CONFIG --backend URL`."
                          : "Check the path and its permissions.");
  }
  if (!S_ISREG(status.st_mode)) {
    return unreadable(S_ISDIR(status.st_mode) ? "it is a folder" : "it is a pipe or a device",
                      "Name the volume's TOML file.");
  }
  Result<std::string> contents = read_past(file, kLongestConfig);
  if (!contents) return unreadable(contents.error().message, "Check the disk that it is on.");
  return contents;
}

// A link to the config names the same volume, so relative paths start at the file itself.
std::string folder_of(const std::string& path) {
  struct stat status{};
  const bool is_link = lstat(path.c_str(), &status) == 0 && S_ISLNK(status.st_mode);
  return parent_of(is_link ? follow_links(path).end : path);
}

Result<Config> parse(std::string_view contents, const std::string& path) {
  const std::string absolute = TRY(located(label_of(path), absolute_path(path, "")));
  const Origin origin{.file = label_of(absolute), .folder = folder_of(absolute)};
  if (contents.size() > kLongestConfig) {
    return complain(origin.file, "over {} is too much for a config. Name the volume's TOML file.",
                    format_size(kLongestConfig));
  }
  const std::string text = TRY(decode(contents, origin.file));
  const Node document = TRY(parse_document(text, origin.file));
  Draft draft = TRY(read_sections(document, origin));
  draft.config.path = absolute;
  TRY(settle_redundancy(draft));
  TRY(check_backends_apart(draft.config.backends));
  TRY(check_local_files_apart(draft));
  return std::move(draft.config);
}

}  // namespace
}  // namespace config_file

std::string BackendConfig::location() const {
  if (!is_remote()) return address.path;
  return address.to_string() + (endpoint ? " on " + endpoint->host.to_string() : "");
}

Result<Config> load_config(const std::string& path) {
  const std::string contents = TRY(config_file::read_config(path));
  return config_file::parse(contents, path);
}

Result<Config> parse_config(Bytes contents, const std::string& path) {
  return config_file::parse(text_of(contents), path);
}

}  // namespace strewfs
