#include "fs/cli/config/value.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "base/text.h"
#include "base/units.h"
#include "fs/cli/config/aws.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/paths.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

std::string_view describe(Node::Kind kind) {
  switch (kind) {
    case Node::Kind::string:
      return "a string";
    case Node::Kind::number:
      return "a number";
    case Node::Kind::boolean:
      return "true or false";
    case Node::Kind::date_or_time:
      return "a date or time";
    case Node::Kind::list:
      return "a list";
    case Node::Kind::table:
      break;
  }
  return "a table";
}

template <typename Number>
std::optional<Number> parse_number(std::string_view text) {
  text = trimmed(text);
  Number number{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

// A size a second, or bits as providers of lines count them. Fails with the cause alone.
Result<std::uint64_t> parse_rate(std::string_view typed) {
  std::string amount(trimmed(typed));
  const auto drop = [&](std::string_view ending) {
    if (!folded(amount).ends_with(ending)) return false;
    amount = std::string(trimmed(amount.substr(0, amount.size() - ending.size())));
    return true;
  };
  bool bits = amount.ends_with("bps");
  if (!drop("ps") && (drop("sec") || drop("s")) && !drop("/")) amount = trimmed(typed);
  if (drop("bits") || drop("bit")) {
    bits = true;
    amount += 'b';
  }
  const Result<std::uint64_t> count = parse_size(amount);
  if (!count) return fail(Fault::invalid, "it takes a number and a unit");
  if (!bits && amount.ends_with('b') && !amount.ends_with("ib"))
    return fail(Fault::invalid, "b could mean bits or bytes");
  const std::uint64_t rate = bits ? *count / 8 : *count;
  if (rate < 1000) return fail(Fault::invalid, "it must be at least 1 kB/s");
  return rate;
}

}  // namespace

std::string Value::where() const { return fmt::format("{}:{}", origin_->file, node_->line); }

Result<std::vector<Value>> Value::entries(std::string_view example) const {
  if (!is_table()) return wrong_type(example);
  std::vector<Value> entries;
  entries.reserve(node_->children.size());
  for (const Node& child : node_->children) entries.emplace_back(child, *origin_);
  return entries;
}

std::optional<Value> Value::find(std::string_view key) const {
  const auto found = std::ranges::find(node_->children, key, &Node::key);
  if (!is_table() || found == node_->children.end()) return std::nullopt;
  return Value(*found, *origin_);
}

std::vector<Value> Value::items() const {
  if (node_->kind != Node::Kind::list) return {*this};
  std::vector<Value> items;
  items.reserve(node_->children.size());
  for (const Node& child : node_->children) items.emplace_back(child, *origin_);
  return items;
}

Result<std::string> Value::name() const { return folded(TRY(exact_name())); }

Result<std::string> Value::exact_name() const {
  std::string name(trimmed(TRY(string_or_number("\"name\""))));
  if (name.empty()) return complain(where(), "{} has an empty name. Fill it in.", quote(key()));
  return name;
}

Result<std::string> Value::choice(std::initializer_list<std::string_view> choices) const {
  std::string word = folded(TRY(string(one_of(choices))));
  if (std::ranges::find(choices, word) != choices.end()) return word;
  return complain(where(), "{} cannot be {}. Use {}.", key(), quote(node_->text), one_of(choices));
}

Result<int> Value::integer(int least, int most) const {
  const std::optional<int> number = parse_number<int>(TRY(string_or_number("2")));
  if (number && *number >= least && *number <= most) return *number;
  return complain(where(), "{} cannot be {}. Use a whole number from {} to {}.", key(),
                  quote(node_->text), least, most);
}

Result<double> Value::price() const {
  const std::optional<double> number = parse_number<double>(TRY(string_or_number("6.5")));
  if (number && std::isfinite(*number) && *number >= 0) return *number;
  return complain(where(), "{} cannot be {}. Use a number from 0 up with no currency, like 6.5.",
                  key(), quote(node_->text));
}

Result<double> Value::number(double least, double most) const {
  const std::optional<double> found = parse_number<double>(TRY(string_or_number("0.5")));
  if (found && *found >= least && *found <= most) return *found;
  return complain(where(), "{} cannot be {}. Use a number from {} to {}.", key(),
                  quote(node_->text), least, most);
}

Result<double> Value::share() const {
  const std::string typed = TRY(string_or_number("\"5%\""));
  std::string_view text = trimmed(typed);
  const bool percent = text.ends_with('%');
  if (percent) text.remove_suffix(1);
  const double found = parse_number<double>(text).value_or(0) / (percent ? 100 : 1);
  if (found > 0 && found <= 1) return found;
  return complain(where(),
                  R"({} cannot be {}. Use a share above 0 and up to 100%, like "5%" or 1e-6.)",
                  key(), quote(node_->text));
}

std::optional<double> Value::many_years() const {
  const std::string text = folded(trimmed(node_->text));
  const std::size_t unit = text.find('y');
  if (unit == std::string::npos || !std::string_view("years").starts_with(text.substr(unit)))
    return std::nullopt;
  const double years = parse_number<double>(std::string_view(text).substr(0, unit)).value_or(0);
  return years >= 1 && std::isfinite(years) ? std::optional(years) : std::nullopt;
}

Result<Duration> Value::period() const {
  return choice({"never"}) ? Duration{} : duration(std::chrono::seconds(1));
}

Result<Listener> Value::listener() const {
  const std::string typed = TRY(string_or_number(R"("127.0.0.1:9464")"));
  const std::size_t colon = typed.rfind(':');
  std::string host(
      trimmed(colon == std::string::npos ? "" : std::string_view(typed).substr(0, colon)));
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  const int port = parse_number<int>(std::string_view(typed).substr(colon + 1)).value_or(0);
  if (port > 0 && port <= UINT16_MAX && !host.contains('/'))
    return Listener{host.empty() ? "127.0.0.1" : host, port};
  return complain(where(), R"({} cannot be {}. Use an address and a port, like "127.0.0.1:9464".)",
                  key(), quote(typed));
}

Result<std::string> Value::command() const { return string(R"("/usr/local/bin/page-me")"); }

Result<std::uint64_t> Value::size(std::uint64_t least) const {
  const std::string text = TRY(string_or_number("\"10GiB\""));
  const std::uint64_t bytes = TRY(located(where(), parse_size(text)));
  if (bytes >= least) return bytes;
  return complain(where(), "{} is only {}. Make it at least {}.", key(), format_size(bytes),
                  quote(format_size(least)));
}

Result<std::uint64_t> Value::bytes_a_second() const {
  const std::string text = TRY(string_or_number("\"10MB/s\""));
  const Result<std::uint64_t> rate = parse_rate(text);
  if (rate) return *rate;
  return complain(where(),
                  R"({} cannot be {}: {}. Write it like "1.5MB/s" or "80Mbit/s", or leave it out.)",
                  key(), quote(text), rate.error().message);
}

Result<Duration> Value::duration(Duration least) const {
  const std::string text = TRY(string_or_number("\"60s\""));
  const Duration length = TRY(located(where(), parse_duration(text)));
  if (length >= least) return length;
  return complain(where(), "{} is only {}. Make it at least {}.", key(), format_duration(length),
                  quote(format_duration(least)));
}

Result<double> Value::unavailability() const {
  const std::string text = TRY(string_or_number("\"99.9%\""));
  return located(where(), parse_unavailability(text));
}

Result<std::optional<CodeSpec>> Value::code() const {
  const std::string text = TRY(string(R"("auto" or "rs:4+2")"));
  return located(where(), parse_code(text));
}

Result<std::string> Value::path() const {
  const std::string typed = TRY(path_as_typed());
  if (typed.contains("://")) {
    return complain(where(), "{} cannot be a URL. Write a plain path.", key());
  }
  return located(where(), expand_path(typed, origin_->folder));
}

Result<Address> Value::address() const {
  const std::string typed = TRY(path_as_typed());
  return located(where(), Address::parse(typed, origin_->folder));
}

Result<Endpoint> Value::endpoint() const {
  const std::string typed = TRY(string(R"("https://s3.example.net")"));
  return located(where(), Endpoint::parse(typed));
}

Result<std::string> Value::region() const {
  const std::string typed = TRY(string(R"("us-east-1")"));
  return located(where(), parse_region(typed));
}

Result<std::string> Value::user() const {
  std::string typed = TRY(exact_name());
  TRY(located(where(), check_user_name(typed)));
  return typed;
}

Result<Secret> Value::secret() const {
  const std::string typed = TRY(string(R"("env:NAME", "file:PATH" or the secret in quotes)"));
  return Secret::parse(typed, origin_->folder, where());
}

Result<std::string> Value::string(std::string_view example) const {
  if (node_->kind != Node::Kind::string) return wrong_type(example);
  return node_->text;
}

Result<std::string> Value::string_or_number(std::string_view example) const {
  if (node_->kind == Node::Kind::number) return node_->text;
  return string(example);
}

Result<std::string> Value::path_as_typed() const {
  std::string typed = TRY(string("\"/a/path\""));
  if (const auto slip = likely_slip(typed)) return complain(where(), "{} {}", key(), *slip);
  return typed;
}

Failure Value::wrong_type(std::string_view example) const {
  return complain(where(), "{} cannot be {}. Write it like {}.", quote(key()),
                  describe(node_->kind), example);
}

Result<std::optional<CodeSpec>> parse_code(std::string_view text) {
  if (folded(text) == "auto") return std::optional<CodeSpec>();
  return std::optional(TRY(CodeSpec::parse(text)));
}

}  // namespace strewfs::config_file
