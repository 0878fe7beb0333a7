#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/error.h"

// The commands, one file each. They print their own results; `main` prints their errors.
namespace strewfs {

enum class Exit : std::uint8_t {
  success = 0,
  failure = 1,
  wrong_call = 2,  // Or a wrong config.
  below_target = 3,
  unreadable = 4,
};

struct InitArguments {
  std::string config;
  std::vector<std::string> backends;
  std::string code;
};

struct MountArguments {
  std::string config;
  std::string mount_point;
  std::vector<std::string> options;
  bool foreground = false;
};

struct PathArguments {
  std::string path;
  bool json = false;
};

[[nodiscard]] Result<Exit> run_init(const InitArguments& arguments);
[[nodiscard]] Result<Exit> run_mount(const MountArguments& arguments);
[[nodiscard]] Result<Exit> run_umount(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_sync(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_status(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_info(const PathArguments& arguments);

}  // namespace strewfs
