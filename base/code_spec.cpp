#include "base/code_spec.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "base/text.h"

namespace strewfs {
namespace {

constexpr int kMostColumns = CodeSpec::kMostColumns;
constexpr int kXcodeParity = 2;

bool is_xcode_width(int n) {
  if (n <= kXcodeParity || n > kMostColumns) return false;
  for (int divisor = 2; divisor * divisor <= n; ++divisor) {
    if (n % divisor == 0) return false;
  }
  return true;
}

// A whole number, held between -1 and kMostColumns + 1: still out of range if it was, but safe to
// do arithmetic on.
std::optional<int> parse_count(std::string_view text) {
  text = trim(text);
  const bool negative = text.starts_with('-');
  if (negative) text.remove_prefix(1);
  if (text.empty()) return std::nullopt;
  int count = 0;
  for (const char digit : text) {
    if (digit < '0' || digit > '9') return std::nullopt;
    count = std::min((count * 10) + (digit - '0'), kMostColumns + 1);
  }
  return negative ? -1 : count;
}

CodeSpec xcode(int n) { return {.kind = CodeKind::xcode, .k = n - kXcodeParity, .n = n}; }
CodeSpec copies(int n) { return {.kind = CodeKind::copies, .k = 1, .n = n}; }
CodeSpec reed_solomon(int k, int m) { return {.kind = CodeKind::reed_solomon, .k = k, .n = k + m}; }

Failure reject(std::string_view cause, const std::vector<CodeSpec>& choices) {
  std::string listed;
  for (std::size_t at = 0; at < choices.size(); ++at) {
    if (at > 0) listed += at + 1 == choices.size() ? " or " : ", ";
    listed += quote(choices[at].to_string());
  }
  return fail(Fault::invalid, "{}; use {}", cause, listed);
}

// The X-codes on either side of `n`, and another code of exactly that width if there is one.
std::vector<CodeSpec> choices_near_xcode(int n) {
  int below = n;
  while (below > 0 && !is_xcode_width(below)) --below;
  int above = n;
  while (above <= kMostColumns && !is_xcode_width(above)) ++above;

  std::vector<CodeSpec> choices;
  if (is_xcode_width(below)) choices.push_back(xcode(below));
  if (is_xcode_width(above)) choices.push_back(xcode(above));
  if (n >= 1 && n <= kMostColumns) {
    choices.push_back(CodeSpec::best_for(std::max(1, n - kXcodeParity), n));
  }
  return choices;
}

Result<CodeSpec> parse_xcode(std::string_view numbers) {
  const std::optional<int> n = parse_count(numbers);
  if (!n) return reject("write xcode:N, where N is the number of backends", {xcode(5)});
  if (is_xcode_width(*n)) return xcode(*n);
  return reject("X-code needs a prime number of backends from 3 to 31", choices_near_xcode(*n));
}

Result<CodeSpec> parse_reed_solomon(std::string_view numbers) {
  const std::size_t plus = numbers.find('+');
  const std::optional<int> k = parse_count(numbers.substr(0, plus));
  const std::optional<int> m =
      plus == std::string_view::npos ? std::nullopt : parse_count(numbers.substr(plus + 1));
  if (!k || !m) {
    return reject("write rs:K+M, for K data and M parity fragments", {reed_solomon(4, 2)});
  }

  // The suggestion gives up data fragments before parity, to be as safe as what was asked for.
  const int nearest_m = std::clamp(*m, 0, kMostColumns - 1);
  const CodeSpec nearest = reed_solomon(std::clamp(*k, 1, kMostColumns - nearest_m), nearest_m);
  if (*k < 1) return reject("Reed-Solomon needs at least one data fragment", {nearest});
  if (*m < 0) return reject("the number of parity fragments cannot be negative", {nearest});
  if (*k + *m > kMostColumns) {
    return reject(fmt::format("a code has at most {} fragments in all", kMostColumns), {nearest});
  }
  return reed_solomon(*k, *m);
}

Result<CodeSpec> parse_copies(std::string_view numbers) {
  const std::optional<int> n = parse_count(numbers);
  if (!n) return reject("write copies:N, where N is the number of copies", {copies(3)});
  if (copies(*n).valid()) return copies(*n);
  return reject(fmt::format("the number of copies must be from 1 to {}", kMostColumns),
                {copies(std::clamp(*n, 1, kMostColumns))});
}

Result<CodeSpec> parse_kind(std::string_view kind, std::string_view numbers) {
  if (kind == "xcode") return parse_xcode(numbers);
  if (kind == "rs") return parse_reed_solomon(numbers);
  if (kind == "copies") return parse_copies(numbers);
  return reject("the kinds are xcode, rs and copies", {xcode(5), reed_solomon(4, 2), copies(3)});
}

}  // namespace

Result<CodeSpec> CodeSpec::parse(std::string_view text) {
  const std::size_t colon = text.find(':');
  const Result<CodeSpec> spec =
      parse_kind(lower_case(trim(text.substr(0, colon))),
                 colon == std::string_view::npos ? std::string_view() : text.substr(colon + 1));
  if (spec) return *spec;
  return Failure(spec.error().within(fmt::format("{} is not a valid code", quote(text))));
}

CodeSpec CodeSpec::best_for(int k, int n) {
  require(1 <= k && k <= n && n <= kMostColumns, "1 <= k <= n <= kMostColumns");
  if (k == 1) return copies(n);
  if (n - k == kXcodeParity && is_xcode_width(n)) return xcode(n);
  return reed_solomon(k, n - k);
}

bool CodeSpec::valid() const {
  if (k < 1 || k > n || n > kMostColumns) return false;
  switch (kind) {
    case CodeKind::copies:
      return k == 1;
    case CodeKind::reed_solomon:
      return true;
    case CodeKind::xcode:
      return parity() == kXcodeParity && is_xcode_width(n);
  }
  return false;  // A stored kind that this version does not know.
}

std::string_view CodeSpec::kind_name() const {
  switch (kind) {
    case CodeKind::copies:
      return "copies";
    case CodeKind::reed_solomon:
      return "rs";
    case CodeKind::xcode:
      return "xcode";
  }
  return "unknown";
}

std::string CodeSpec::to_string() const {
  if (kind == CodeKind::reed_solomon) return fmt::format("{}:{}+{}", kind_name(), k, parity());
  return fmt::format("{}:{}", kind_name(), n);
}

}  // namespace strewfs
