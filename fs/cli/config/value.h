#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/cli/config/config.h"
#include "fs/cli/config/document.h"

namespace strewfs::config_file {

struct Origin {
  std::string file;    // Its name in messages.
  std::string folder;  // Where relative paths start.
};

// A key's value, read as what that key takes. Failures name file and line; those about the wrong
// type never show the value. The node and the origin must outlive it.
class Value {
 public:
  Value(const Node& node, const Origin& origin) : node_(&node), origin_(&origin) {}

  [[nodiscard]] const std::string& key() const { return node_->key; }
  [[nodiscard]] bool is_table() const { return node_->kind == Node::Kind::table; }

  // "FILE:LINE".
  [[nodiscard]] std::string where() const;

  // A table's keys in the file's order. `example` shows how to write the table.
  [[nodiscard]] Result<std::vector<Value>> entries(std::string_view example) const;

  // Nothing unless this is a table that has `key`.
  [[nodiscard]] std::optional<Value> find(std::string_view key) const;

  // A list's items; anything else is a list of itself.
  [[nodiscard]] std::vector<Value> items() const;

  // Folded, so that "Home" and "home" are one name. Never empty.
  [[nodiscard]] Result<std::string> name() const;

  // The same, but in the letter case that was typed.
  [[nodiscard]] Result<std::string> exact_name() const;

  // The one of the lower-case `choices` that it is.
  [[nodiscard]] Result<std::string> choice(std::initializer_list<std::string_view> choices) const;

  [[nodiscard]] Result<int> integer(int least, int most) const;
  [[nodiscard]] Result<double> price() const;
  [[nodiscard]] Result<double> number(double least, double most) const;

  // "5%" or 0.05; above zero and at most one.
  [[nodiscard]] Result<double> share() const;

  // For "500y" or "500 years", which is too long for a duration; otherwise nothing.
  [[nodiscard]] std::optional<double> many_years() const;

  // Zero for "never".
  [[nodiscard]] Result<Duration> period() const;
  [[nodiscard]] Result<Listener> listener() const;
  [[nodiscard]] Result<std::string> command() const;
  [[nodiscard]] Result<std::uint64_t> size(std::uint64_t least = 0) const;
  [[nodiscard]] Result<std::uint64_t> bytes_a_second() const;
  [[nodiscard]] Result<Duration> duration(Duration least = {}) const;
  [[nodiscard]] Result<double> unavailability() const;

  // Nothing for "auto".
  [[nodiscard]] Result<std::optional<CodeSpec>> code() const;

  [[nodiscard]] Result<std::string> path() const;
  [[nodiscard]] Result<Address> address() const;
  [[nodiscard]] Result<Endpoint> endpoint() const;
  [[nodiscard]] Result<std::string> region() const;
  [[nodiscard]] Result<std::string> user() const;
  [[nodiscard]] Result<Secret> secret() const;

 private:
  [[nodiscard]] Result<std::string> string(std::string_view example) const;
  [[nodiscard]] Result<std::string> string_or_number(std::string_view example) const;
  [[nodiscard]] Result<std::string> path_as_typed() const;
  [[nodiscard]] Failure wrong_type(std::string_view example) const;

  const Node* node_;
  const Origin* origin_;
};

// What `code` takes, in the file or on the command line: nothing for "auto".
[[nodiscard]] Result<std::optional<CodeSpec>> parse_code(std::string_view text);

}  // namespace strewfs::config_file
