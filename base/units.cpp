#include "base/units.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>
#include <optional>
#include <span>

#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kDigits = "0123456789";
constexpr std::string_view kLetters = "abcdefghijklmnopqrstuvwxyz";

// Short enough to be added to the steady clock, which counts 292 years of nanoseconds.
constexpr std::chrono::days kLongestDuration(100 * 365);

// A number as it was typed, so that nothing is lost to rounding.
struct Decimal {
  std::string whole;     // Without leading zeros.
  std::string fraction;  // Without trailing zeros.

  [[nodiscard]] bool is_zero() const { return whole.empty() && fraction.empty(); }

  // Rounded down; nothing if it overflows.
  [[nodiscard]] std::optional<std::uint64_t> times(std::uint64_t unit) const {
    std::uint64_t count = 0;
    if (std::from_chars(whole.data(), whole.data() + whole.size(), count).ec ==
        std::errc::result_out_of_range) {
      return std::nullopt;
    }
    // Long multiplication from the last digit. It stays under ten units, which always fit.
    std::uint64_t carry = 0;
    for (std::size_t at = fraction.size(); at-- > 0;) {
      carry = (carry + (unit * static_cast<std::uint64_t>(fraction[at] - '0'))) / 10;
    }
    if (count > (std::numeric_limits<std::uint64_t>::max() - carry) / unit) return std::nullopt;
    return (count * unit) + carry;
  }
};

// Reads numbers and the words between them, in any letter case and with any spacing.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : text_(lower_case(text)) {
    // Word processors and French keyboards put these between a number and its unit.
    for (const std::string_view space : {"\u00a0", "\u2007", "\u2009", "\u202f"}) {
      for (std::size_t at = 0; (at = text_.find(space, at)) != std::string::npos;) {
        text_.replace(at, space.size(), " ");
      }
    }
    skip_spaces();
  }

  // Fails with the cause alone.
  Result<Decimal> number() {
    if (take("-") || take("\u2212")) return fail(Fault::invalid, "it cannot be negative");
    Decimal number{.whole = take_all(kDigits)};
    if (take(".")) number.fraction = take_all(kDigits);
    if (number.is_zero()) return fail(Fault::invalid, "a number is missing");
    if (take(",")) {
      return fail(Fault::invalid,
                  "a comma could mark decimals or thousands, so use a point or leave it out");
    }
    skip_spaces();
    number.whole.erase(0, number.whole.find_first_not_of('0'));
    number.fraction.erase(number.fraction.find_last_not_of('0') + 1);
    return number;
  }

  std::string word(std::string_view letters = kLetters) {
    std::string word = take_all(letters);
    skip_spaces();
    return word;
  }

  [[nodiscard]] bool done() const { return at_ == text_.size(); }

 private:
  bool take(std::string_view mark) {
    if (text_.compare(at_, mark.size(), mark) != 0) return false;
    at_ += mark.size();
    return true;
  }

  std::string take_all(std::string_view characters) {
    const std::size_t start = at_;
    at_ = std::min(text_.find_first_not_of(characters, at_), text_.size());
    return text_.substr(start, at_ - start);
  }

  void skip_spaces() { take_all(" \t\r\n"); }

  std::string text_;
  std::size_t at_ = 0;
};

template <typename T>
Result<T> explained(Result<T> result, std::string_view text, std::string_view noun,
                    std::string_view forms) {
  if (result) return result;
  return fail(Fault::invalid, "{} is not {}: {}. Write it like {}.", quote(text), noun,
              result.error().message, forms);
}

std::optional<std::uint64_t> bytes_in(std::string_view unit) {
  if (unit.empty() || unit == "b" || unit == "byte" || unit == "bytes") return 1;
  const std::size_t prefix = std::string_view("kmgtpe").find(unit.front());
  const std::string_view suffix = unit.substr(1);
  const bool binary = suffix.empty() || suffix == "i" || suffix == "ib";
  if (prefix == std::string_view::npos || (!binary && suffix != "b")) return std::nullopt;
  std::uint64_t bytes = 1;
  for (std::size_t power = 0; power <= prefix; ++power) bytes *= binary ? 1024 : 1000;
  return bytes;
}

Result<std::uint64_t> scan_size(Scanner scanner) {
  const Decimal number = TRY(scanner.number());
  const std::optional<std::uint64_t> unit = bytes_in(scanner.word());
  if (!unit || !scanner.done()) {
    return fail(Fault::invalid, "it takes one number and a unit from B to EB or KiB to EiB");
  }
  if (*unit == 1 && !number.fraction.empty()) {
    return fail(Fault::invalid, "bytes are whole, so a larger unit seems to be missing");
  }
  const std::optional<std::uint64_t> bytes = number.times(*unit);
  if (!bytes) return fail(Fault::invalid, "it must be under 16 EiB");
  return *bytes;
}

std::optional<Duration> time_in(std::string_view unit) {
  struct Spellings {
    Duration length;
    std::array<std::string_view, 5> names;
  };
  static constexpr std::array<Spellings, 7> kUnits = {{
      {1ms, {"ms", "msec", "msecs", "millisecond", "milliseconds"}},
      {1s, {"s", "sec", "secs", "second", "seconds"}},
      {1min, {"m", "min", "mins", "minute", "minutes"}},
      {1h, {"h", "hr", "hrs", "hour", "hours"}},
      {std::chrono::days(1), {"d", "day", "days"}},
      {std::chrono::days(7), {"w", "week", "weeks"}},
      {std::chrono::days(365), {"y", "year", "years"}},
  }};
  if (unit.empty()) return std::nullopt;
  for (const auto& [length, names] : kUnits) {
    if (std::ranges::find(names, unit) != names.end()) return length;
  }
  return std::nullopt;
}

Result<Duration> scan_duration(Scanner scanner) {
  Duration total{};
  do {
    const Decimal number = TRY(scanner.number());
    const std::string name = scanner.word();
    if (number.is_zero() && name.empty() && scanner.done()) break;  // Zero needs no unit.
    const std::optional<Duration> unit = time_in(name);
    if (!unit) return fail(Fault::invalid, "each number needs a unit: ms, s, m, h, d, w or y");
    const std::optional<std::uint64_t> part = number.times(unit->count());
    if (!part || std::cmp_greater(*part, (kLongestDuration - total).count())) {
      return fail(Fault::invalid, "it must be at most 100 years");
    }
    total += Duration(*part);
  } while (!scanner.done());
  return total;
}

// 1 - 0.`digits`, subtracted in decimal. Requires a digit that is not zero.
double complement(std::string digits) {
  digits.erase(digits.find_last_not_of('0') + 1);
  for (char& digit : digits) digit = static_cast<char>('9' - (digit - '0'));
  ++digits.back();
  digits.insert(0, "0.");
  double value = 0;  // Stays so where the digits are too small for a double.
  std::from_chars(digits.data(), digits.data() + digits.size(), value);
  return value;
}

Result<double> scan_unavailability(Scanner scanner) {
  const Decimal number = TRY(scanner.number());
  const std::string sign = scanner.word("%");
  if (!scanner.done() || sign.size() > 1) {
    return fail(Fault::invalid, "only a % sign may follow the number");
  }
  if (number.is_zero()) return fail(Fault::invalid, "it must be above zero");

  const std::uint64_t whole = number.times(1).value_or(std::numeric_limits<std::uint64_t>::max());
  if (whole > 100 || (whole == 100 && !number.fraction.empty())) {
    return fail(Fault::invalid, "it must be at most 100%");
  }
  if (sign.empty()) {
    if (whole == 0) return complement(number.fraction);
    if (whole == 1 && number.fraction.empty()) return 0.0;
    // A bare 99.9 can only be a percentage, but a bare 5 or 11 is more likely a count of nines.
    if (whole < 50) return fail(Fault::invalid, "it could be a percentage or a count of nines");
  } else if (whole == 0) {
    return fail(Fault::invalid, "under 1% looks like a fraction with a stray % sign");
  }
  if (whole == 100) return 0.0;
  return complement(fmt::format("{:02}{}", whole, number.fraction));
}

struct Step {
  std::string_view unit;
  double in_next;  // How many make one of the next step.
};

// To one decimal, in the first unit that keeps the rounded number under one of the next.
std::string format_in_steps(double amount, std::span<const Step> steps) {
  const auto rounded = [&] { return std::round(amount * 10) / 10; };
  while (steps.size() > 1 && std::abs(rounded()) >= steps.front().in_next) {
    amount /= steps.front().in_next;
    steps = steps.subspan(1);
  }
  return fmt::format("{} {}", rounded(), steps.front().unit);
}

}  // namespace

Result<std::uint64_t> parse_size(std::string_view text) {
  return explained(scan_size(Scanner(text)), text, "a size", R"("10GiB", "1.5 TB" or "512m")");
}

Result<Duration> parse_duration(std::string_view text) {
  return explained(scan_duration(Scanner(text)), text, "a duration",
                   R"("60s", "1h30m" or "2 days")");
}

Result<double> parse_unavailability(std::string_view text) {
  return explained(scan_unavailability(Scanner(text)), text, "an availability",
                   R"("99.9%" or "0.999")");
}

std::string format_size(std::uint64_t bytes) {
  static constexpr auto kSteps = std::to_array<Step>({{"B", 1024},
                                                      {"KiB", 1024},
                                                      {"MiB", 1024},
                                                      {"GiB", 1024},
                                                      {"TiB", 1024},
                                                      {"PiB", 1024},
                                                      {"EiB", 1024}});
  return format_in_steps(static_cast<double>(bytes), kSteps);
}

std::string format_duration(Duration duration) {
  static constexpr auto kSteps =
      std::to_array<Step>({{"ms", 1000}, {"s", 60}, {"min", 60}, {"h", 24}, {"days", 365}});
  const std::string text = format_in_steps(static_cast<double>(duration.count()), kSteps);
  return text == "1 days" ? "1 day" : text;
}

}  // namespace strewfs
