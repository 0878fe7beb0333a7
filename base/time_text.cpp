#include "base/time_text.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <ctime>
#include <optional>

#include "base/text.h"
#include "base/units.h"

namespace strewfs {
namespace {

constexpr std::uint32_t kNanosecondsInSecond = 1'000'000'000;

std::string format_with(Timestamp time, const char* format, bool utc) {
  const std::time_t seconds = time.seconds;
  std::tm parts{};
  std::array<char, 64> text{};
  if ((utc ? gmtime_r(&seconds, &parts) : localtime_r(&seconds, &parts)) == nullptr ||
      std::strftime(text.data(), text.size(), format, &parts) == 0) {
    return fmt::format("{} s after 1970", time.seconds);
  }
  return text.data();
}

// Reads one of the formats into `parts`, and returns what follows it; null if none fits.
const char* read_calendar(const std::string& text, std::tm& parts) {
  const std::tm today = parts;
  for (const char* format : {"%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M",
                             "%Y-%m-%d %H:%M", "%Y-%m-%d", "%H:%M:%S", "%H:%M"}) {
    parts = {.tm_mday = today.tm_mday, .tm_mon = today.tm_mon, .tm_year = today.tm_year};
    if (const char* rest = strptime(text.c_str(), format, &parts)) return rest;
  }
  return nullptr;
}

std::optional<Timestamp> parse_calendar(const std::string& text, Timestamp now) {
  std::tm parts{};
  const std::time_t seconds = now.seconds;
  localtime_r(&seconds, &parts);
  const char* rest = read_calendar(text, parts);
  const std::chrono::year_month_day date{std::chrono::year(parts.tm_year + 1900),
                                         std::chrono::month(parts.tm_mon + 1),
                                         std::chrono::day(parts.tm_mday)};
  if (rest == nullptr || !date.ok() || parts.tm_year < 70) return std::nullopt;

  Timestamp time;
  if (*rest == '.') {
    ++rest;
    for (std::uint32_t unit = kNanosecondsInSecond / 10; *rest >= '0' && *rest <= '9'; unit /= 10) {
      time.nanoseconds += unit * (*rest++ - '0');
    }
  }
  while (*rest == ' ') ++rest;
  parts.tm_isdst = -1;
  std::tm zone{};
  if (*rest == '\0') {
    time.seconds = std::mktime(&parts);
  } else if (std::string_view(rest) == "UTC") {
    time.seconds = timegm(&parts);
  } else if (rest = strptime(rest, "%z", &zone); rest != nullptr && *rest == '\0') {
    time.seconds = timegm(&parts) - zone.tm_gmtoff;
  } else {
    return std::nullopt;
  }
  return time;
}

}  // namespace

Result<Timestamp> parse_time(std::string_view text, Timestamp now) {
  std::string upper(text);
  std::ranges::transform(upper, upper.begin(),
                         [](unsigned char letter) { return std::toupper(letter); });
  upper.erase(0, upper.find_first_not_of(' '));
  upper.erase(upper.find_last_not_of(' ') + 1);
  if (upper == "NOW") return now;
  if (constexpr std::string_view kAgo = "AGO"; upper.ends_with(kAgo)) {
    return earlier_by(now, TRY(parse_duration(upper.substr(0, upper.size() - kAgo.size()))));
  }
  if (const std::optional<Timestamp> time = parse_calendar(upper, now)) return *time;
  return fail(Fault::invalid,
              "{} is not a time. Write \"2h ago\", \"15:09\", \"2026-03-14 15:09:26\" or "
              "\"2026-03-14T14:09:26Z\".",
              quote(text));
}

std::string format_time(Timestamp time) { return format_with(time, "%Y-%m-%d %H:%M:%S", false); }

std::string format_exact_time(Timestamp time) {
  return fmt::format("{}.{:09}Z", format_with(time, "%Y-%m-%dT%H:%M:%S", true), time.nanoseconds);
}

std::string describe_time(Timestamp time, Timestamp now) {
  if (time > now) return fmt::format("at {} by its own clock", format_time(time));
  return fmt::format(
      "at {}, {} ago", format_time(time),
      format_duration(std::chrono::seconds(std::max<std::int64_t>(now.seconds - time.seconds, 1))));
}

Timestamp earlier_by(Timestamp time, Duration duration) {
  const auto whole = std::chrono::ceil<std::chrono::seconds>(duration);
  const auto nanoseconds = time.nanoseconds + std::chrono::nanoseconds(whole - duration).count();
  return {time.seconds - whole.count() + (nanoseconds / kNanosecondsInSecond),
          static_cast<std::uint32_t>(nanoseconds % kNanosecondsInSecond)};
}

}  // namespace strewfs
