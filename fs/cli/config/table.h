#pragma once

#include <algorithm>
#include <span>
#include <string_view>
#include <vector>

#include "fs/cli/config/value.h"

// Reading a table whose keys are fixed.
namespace strewfs::config_file {

template <typename Target>
struct Key {
  std::string_view name;
  Status (*read)(const Value& value, Target& target);
};

template <typename Target>
struct Table {
  std::string_view heading;  // Such as "[backends.NAME]"; empty for the top of the file.
  std::span<const Key<Target>> keys;
};

// The keys that one table takes.
struct Vocabulary {
  template <typename Target>
  explicit Vocabulary(const Table<Target>& table) : heading(table.heading) {
    for (const Key<Target>& key : table.keys) names.push_back(key.name);
  }

  std::string_view heading;
  std::vector<std::string_view> names;
};

// Says what was probably meant: a like key of `here`, or a key of another of `all` tables.
[[nodiscard]] Failure unknown_key(const Value& entry, const Vocabulary& here,
                                  std::span<const Vocabulary> all);

// Reads each key of `value` in the file's order, and stops at the first that is wrong or unknown.
template <typename Target>
[[nodiscard]] Status read_table(const Value& value, const Table<Target>& table,
                                std::span<const Vocabulary> all, Target& target) {
  const std::vector<Value> entries = TRY(value.entries(table.heading));
  for (const Value& entry : entries) {
    const auto key = std::ranges::find(table.keys, entry.key(), &Key<Target>::name);
    if (key == table.keys.end()) return unknown_key(entry, Vocabulary(table), all);
    TRY(key->read(entry, target));
  }
  return {};
}

// Stores a value that was read, or passes on why it was not.
template <typename Field, typename T>
[[nodiscard]] Status assign(Field& field, Result<T> result) {
  field = TRY(std::move(result));
  return {};
}

}  // namespace strewfs::config_file
