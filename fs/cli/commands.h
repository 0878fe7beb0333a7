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

// How every command that opens a volume finds it.
struct VolumeArguments {
  std::string config;
  std::string passphrase;  // Its source.
};

struct InitArguments {
  VolumeArguments volume;
  std::vector<std::string> backends;
  std::string code;
};

struct MountArguments {
  VolumeArguments volume;
  std::string mount_point;
  std::vector<std::string> options;
  bool foreground = false;
  bool read_only = false;
  bool take_over = false;
  std::string at;
  std::string log;  // "journal" or a file; empty for strewfs.log in state_dir.
};

struct CheckArguments {
  VolumeArguments volume;
  bool read_data = false;
  bool json = false;
};

struct HistoryArguments {
  VolumeArguments volume;
  std::size_t limit = 40;
  bool json = false;
};

struct GetArguments {
  VolumeArguments volume;
  std::string path;
  std::string destination;
  std::string at;
};

struct ReformArguments {
  VolumeArguments volume;
  std::vector<std::string> replace;
  std::string keep;
  bool force = false;
  bool take_over = false;
};

struct ClusterLeaveArguments {
  VolumeArguments volume;
  bool force = false;
};

struct PassphraseArguments {
  VolumeArguments volume;
  std::string replacement;  // Its source.
  bool remove = false;
};

struct BackendTestArguments {
  VolumeArguments volume;
  std::vector<std::string> names;  // Empty for all.
  bool is_new = false;
  bool json = false;
};

struct PathArguments {
  std::string path;
  bool json = false;
};

struct ReclaimArguments {
  std::string path;
  bool history = false;
  bool unknown = false;
  bool early = false;
  bool force = false;
  bool json = false;
};

struct TargetArguments {
  std::string path;
  std::string availability;  // Empty to show it.
  bool json = false;
};

struct BackendArguments {
  std::string path;
  std::string name;
  bool cancel = false;
  bool json = false;
};

struct SimulateArguments {
  std::string config;
  std::string report;
  int runs = 0;  // With `years` and `seed`, zero for the config's.
  double years = 0;
  int seed = 0;
  bool json = false;
};

[[nodiscard]] Result<Exit> run_init(const InitArguments& arguments);
[[nodiscard]] Result<Exit> run_mount(const MountArguments& arguments);
[[nodiscard]] Result<Exit> run_umount(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_sync(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_status(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_info(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_target(const TargetArguments& arguments);
[[nodiscard]] Result<Exit> run_prefetch(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_heal(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_scrub(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_reclaim(const ReclaimArguments& arguments);
[[nodiscard]] Result<Exit> run_reload(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_drain(const BackendArguments& arguments);
[[nodiscard]] Result<Exit> run_replace(const BackendArguments& arguments);
[[nodiscard]] Result<Exit> run_plan(const PathArguments& arguments);
[[nodiscard]] Result<Exit> run_simulate(const SimulateArguments& arguments);
[[nodiscard]] Result<Exit> run_check(const CheckArguments& arguments);
[[nodiscard]] Result<Exit> run_history(const HistoryArguments& arguments);
[[nodiscard]] Result<Exit> run_get(const GetArguments& arguments);
[[nodiscard]] Result<Exit> run_reform(const ReformArguments& arguments);
[[nodiscard]] Result<Exit> run_cluster_leave(const ClusterLeaveArguments& arguments);
[[nodiscard]] Result<Exit> run_passphrase(const PassphraseArguments& arguments);
[[nodiscard]] Result<Exit> run_backend_test(const BackendTestArguments& arguments);

}  // namespace strewfs
