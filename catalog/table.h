#pragma once

#include <algorithm>
#include <optional>
#include <string>

#include "catalog/rows.h"
#include "catalog/sqlite.h"

namespace strewfs {

// The statements that every table of rows.h has, built once from its names.
template <typename Row>
class Table {
 public:
  using Key = typename Row::Key;

  [[nodiscard]] static Result<std::optional<Row>> find(sql::Connection& database, const Key& key) {
    static const std::string text = fmt::format("{} WHERE {}", select(), key_matches());
    return database.first<Row>(text.c_str(), key);
  }

  // The rows that share the first half of `key` and follow its second, in order.
  // `key` must outlive the cursor.
  [[nodiscard]] static Result<sql::Cursor> after(sql::Connection& database, const Key& key) {
    static const std::string text = [] {
      const std::string_view names = Row::kNames.key;
      const std::size_t comma = names.find(',');
      return fmt::format("{0} WHERE {1} = ? AND {2} > ? ORDER BY {2}", select(),
                         names.substr(0, comma), names.substr(comma + 1));
    }();
    return database.query(text.c_str(), key);
  }

  // Where the key is one id: the rows above `after` and up to `last`.
  [[nodiscard]] static Result<std::vector<Row>> between(sql::Connection& database,
                                                        std::uint64_t after, std::uint64_t last) {
    static const std::string text =
        fmt::format("{0} WHERE {1} > ? AND {1} <= ?", select(), Row::kNames.key);
    return database.all<Row>(text.c_str(), after, last);
  }

  // Every row, in key order.
  [[nodiscard]] static Result<sql::Cursor> all(sql::Connection& database) {
    static const std::string text = fmt::format("{} ORDER BY {}", select(), Row::kNames.key);
    return database.query(text.c_str());
  }

  [[nodiscard]] static Status put(sql::Connection& database, const Row& row) {
    static const std::string text = fmt::format("REPLACE INTO {} ({}) VALUES ({})",
                                                Row::kNames.table, columns(), holes(columns()));
    return database.run(text.c_str(), row);
  }

  [[nodiscard]] static Status erase(sql::Connection& database, const Key& key) {
    static const std::string text =
        fmt::format("DELETE FROM {} WHERE {}", Row::kNames.table, key_matches());
    return database.run(text.c_str(), key);
  }

 private:
  static std::string columns() {
    return fmt::format("{}, {}", Row::kNames.key, Row::kNames.others);
  }
  static std::string select() {
    return fmt::format("SELECT {} FROM {}", columns(), Row::kNames.table);
  }
  static std::string key_matches() {
    return fmt::format("({}) = ({})", Row::kNames.key, holes(Row::kNames.key));
  }
  static std::string holes(std::string_view names) {
    std::string text = "?";
    for (auto more = std::ranges::count(names, ','); more > 0; --more) text += ", ?";
    return text;
  }
};

}  // namespace strewfs
