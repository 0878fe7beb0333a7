#include "base/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/rotating_file_sink.h>
#include <unistd.h>

#include <memory>
#include <mutex>

#include "base/bytes.h"

namespace strewfs::log {
namespace {

constexpr std::size_t kFileSize = 4 * kMiB;
constexpr std::size_t kOlderFiles = 2;

struct Outputs {
  std::mutex mutex;
  bool standard_error = true;
  std::unique_ptr<spdlog::logger> file;
};

Outputs& outputs() {
  // Never destroyed: a thread stuck on a dead disk may log during exit.
  static Outputs& instance = *new Outputs;
  return instance;
}

spdlog::level::level_enum spdlog_level(Level level) {
  if (level == Level::info) return spdlog::level::info;
  return level == Level::warning ? spdlog::level::warn : spdlog::level::err;
}

}  // namespace

void write(Level level, std::string_view message) {
  Outputs& to = outputs();
  const std::scoped_lock lock(to.mutex);
  if (to.file) to.file->log(spdlog_level(level), spdlog::string_view_t(message));
  if (to.standard_error) {
    const std::string line =
        fmt::format("strewfs: {}{}\n", level == Level::warning ? "warning: " : "", message);
    // There is nowhere left to report a failure of this.
    [[maybe_unused]] const auto written = ::write(STDERR_FILENO, line.data(), line.size());
  }
}

Status add_file(const std::string& path) {
  try {
    auto file = std::make_unique<spdlog::logger>(
        "", std::make_shared<spdlog::sinks::rotating_file_sink_st>(path, kFileSize, kOlderFiles));
    file->set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
    file->flush_on(spdlog::level::info);
    const std::scoped_lock lock(outputs().mutex);
    outputs().file = std::move(file);
    return {};
  } catch (const spdlog::spdlog_ex& error) {
    return fail(Fault::failed, "cannot open the log: {}", error.what());
  }
}

void use_standard_error(bool enabled) {
  const std::scoped_lock lock(outputs().mutex);
  outputs().standard_error = enabled;
}

}  // namespace strewfs::log
