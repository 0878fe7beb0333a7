#pragma once

#include <memory>
#include <string>

#include "base/descriptor.h"
#include "fs/cli/commands.h"
#include "fs/cli/config/config.h"
#include "fs/volume/volume.h"

namespace strewfs {

// A state_dir for one look at a volume, which may be mounted meanwhile. It lies in the real one's
// `views` folder and is removed at the end, or after a crash by the next look.
class ViewFolder {
 public:
  [[nodiscard]] static Result<std::unique_ptr<ViewFolder>> make(const std::string& state_dir);

  ViewFolder(std::string path, Descriptor lock) : path_(std::move(path)), lock_(std::move(lock)) {}
  ViewFolder(const ViewFolder&) = delete;
  ViewFolder& operator=(const ViewFolder&) = delete;
  ~ViewFolder();

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  std::string path_;
  Descriptor lock_;
};

// The volume as the backends have it, for commands that need no FUSE.
struct Inspection {
  std::unique_ptr<ViewFolder> folder;
  std::unique_ptr<Volume> volume;

  // `at` is what --at was given, or empty.
  [[nodiscard]] static Result<Inspection> open(const VolumeArguments& arguments,
                                               const std::string& at);
};

}  // namespace strewfs
