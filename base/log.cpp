#include "base/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/rotating_file_sink.h>
#include <sys/stat.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

#include <cstdlib>
#include <memory>
#include <mutex>

#include "base/bytes.h"
#include "base/text.h"

namespace strewfs::log {
namespace {

constexpr std::size_t kFileSize = 4 * kMiB;
constexpr std::size_t kOlderFiles = 2;

struct Outputs {
  std::mutex mutex;
  bool standard_error = true;
  bool journal = false;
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

int syslog_level(Level level) {
  if (level == Level::info) return LOG_INFO;
  return level == Level::warning ? LOG_WARNING : LOG_ERR;
}

bool is_standard_error_the_journal() {
  const char* stream = secure_getenv("JOURNAL_STREAM");
  struct stat facts{};
  return stream != nullptr && fstat(STDERR_FILENO, &facts) == 0 &&
         fmt::format("{}:{}", facts.st_dev, facts.st_ino) == stream;
}

}  // namespace

void write(Level level, std::string_view message) {
  const std::string text = escape_controls(message);
  Outputs& to = outputs();
  const std::scoped_lock lock(to.mutex);
  if (to.file) to.file->log(spdlog_level(level), spdlog::string_view_t(text));
  // There is nowhere left to report a failure of these.
  if (to.journal) {
    sd_journal_send("MESSAGE=%s", text.c_str(), "PRIORITY=%d", syslog_level(level),
                    "SYSLOG_IDENTIFIER=strewfs", nullptr);
  }
  if (to.standard_error) {
    const std::string line =
        fmt::format("strewfs: {}{}\n", level == Level::warning ? "warning: " : "", text);
    [[maybe_unused]] const auto written = ::write(STDERR_FILENO, line.data(), line.size());
  }
}

Status add_journal() {
  if (access("/run/systemd/journal/socket", W_OK) != 0) {
    return fail(Fault::invalid, "this system has no journal. Give --log a file instead.");
  }
  const std::scoped_lock lock(outputs().mutex);
  outputs().journal = true;
  if (is_standard_error_the_journal()) outputs().standard_error = false;
  return {};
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
