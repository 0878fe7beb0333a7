#pragma once

#include <concepts>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <unordered_map>
#include <vector>

#include "base/disk.h"
#include "base/error.h"
#include "base/wire.h"

struct sqlite3;
struct sqlite3_stmt;

// SQLite with typed values. Numbers are integers and strings are blobs; a tuple, a struct with
// `fields`, a Timestamp and a CodeSpec spread over several columns; a list is one blob.
namespace strewfs::sql {

template <typename T>
concept Number = std::integral<T> || std::is_enum_v<T>;

// One run of a statement. The values bound to it must outlive it.
class Cursor {
 public:
  explicit Cursor(sqlite3_stmt* statement) : statement_(statement) {}

  // Moves to the next row; false after the last.
  [[nodiscard]] Result<bool> step();

  // The next row as a T; nothing after the last.
  template <typename T>
  [[nodiscard]] Result<std::optional<T>> next() {
    if (!TRY(step())) return std::nullopt;
    std::optional<T> row(std::in_place);
    column_ = 0;
    read(*row);
    if (malformed_) return fail(Fault::corrupt, "the catalog holds a malformed row");
    return row;
  }

  template <Number T>
  void bind(T number) {
    bind_integer(static_cast<std::int64_t>(number));
  }
  void bind(const std::string& bytes) { bind_blob(bytes, false); }
  void bind(Timestamp time) { bind(std::tie(time.seconds, time.nanoseconds)); }
  void bind(CodeSpec code) { bind(std::tie(code.kind, code.k, code.n)); }
  template <typename T>
  void bind(const std::vector<T>& list) {
    bind_blob(wire::encode(list), true);
  }
  template <typename... T>
  void bind(const std::tuple<T...>& values) {
    std::apply([this](const auto&... value) { (bind(value), ...); }, values);
  }
  template <wire::HasFields T>
  void bind(const T& row) {
    bind(T::fields(row));
  }

 private:
  struct Reset {
    void operator()(sqlite3_stmt* statement) const;
  };

  void bind_integer(std::int64_t number);
  void bind_blob(std::string_view bytes, bool copy);
  std::int64_t next_integer();
  std::string_view next_blob();

  template <Number T>
  void read(T& number) {
    number = static_cast<T>(next_integer());
  }
  void read(std::string& bytes) { bytes = next_blob(); }
  void read(Timestamp& time) {
    read(time.seconds);
    read(time.nanoseconds);
  }
  void read(CodeSpec& code) {
    read(code.kind);
    read(code.k);
    read(code.n);
    malformed_ |= !code.valid();
  }
  template <typename T>
  void read(std::vector<T>& list) {
    wire::Reader reader(bytes_of(next_blob()));
    reader.get(list);
    malformed_ |= !reader.ok();
  }
  template <typename... T>
  void read(std::tuple<T...>& values) {
    std::apply([this](auto&... value) { (read(value), ...); }, values);
  }
  template <wire::HasFields T>
  void read(T& row) {
    auto members = T::fields(row);
    read(members);
  }

  std::unique_ptr<sqlite3_stmt, Reset> statement_;
  int parameter_ = 0;
  int column_ = 0;
  int bind_error_ = 0;
  bool malformed_ = false;
};

// For one thread at a time. Statements are kept by the address of their text, which must therefore
// be a literal or static; one statement has one Cursor at a time.
class Connection {
 public:
  // Makes the file if it is missing. Its pages get checksums, and a wrong one is Fault::corrupt.
  [[nodiscard]] static Result<Connection> open(Disk& disk, const std::string& path);

  // Makes this database a copy of `source`, in one transaction.
  [[nodiscard]] Status copy_from(Connection& source);

  // Statements without parameters, separated by semicolons.
  [[nodiscard]] Status run_script(const char* script);

  template <typename... Values>
  [[nodiscard]] Result<Cursor> query(const char* text, const Values&... values) {
    Cursor cursor(TRY(prepare(text)));
    (cursor.bind(values), ...);
    return cursor;
  }

  template <typename... Values>
  [[nodiscard]] Status run(const char* text, const Values&... values) {
    TRY(TRY(query(text, values...)).step());
    return {};
  }

  template <typename T, typename... Values>
  [[nodiscard]] Result<std::optional<T>> first(const char* text, const Values&... values) {
    return TRY(query(text, values...)).template next<T>();
  }

  template <typename T, typename... Values>
  [[nodiscard]] Result<std::vector<T>> all(const char* text, const Values&... values) {
    Cursor cursor = TRY(query(text, values...));
    std::vector<T> rows;
    while (auto row = TRY(cursor.template next<T>())) rows.push_back(std::move(*row));
    return rows;
  }

  // A digest of rows is the sum of their hashes, modulo 2^62, so their order does not matter.
  static constexpr std::uint64_t kDigestMask = (std::uint64_t{1} << 62U) - 1;

  // The digest of the rows that a query without parameters gives. Its text need not be static.
  [[nodiscard]] Result<std::uint64_t> digest_of(const std::string& query);

  // From now on each `transact` ends by running `save`. Its one parameter is what the transaction
  // has added to the digest of all tables other than `exempt`. Both texts must be static.
  void track_digest(const char* save, const char* exempt);

  // Runs `work` in a transaction, which is durable on success and undone on failure.
  template <typename Work>
  [[nodiscard]] Status transact(const Work& work) {
    TRY(run("BEGIN IMMEDIATE"));
    if (tracking_) tracking_->change = 0;
    Status done = work();
    if (done && tracking_) done = run(tracking_->save, tracking_->change & kDigestMask);
    if (done) done = run("COMMIT");
    if (!done) std::ignore = run("ROLLBACK");  // It fails where SQLite has already rolled back.
    return done;
  }

 private:
  struct Close {
    void operator()(sqlite3* database) const;
    void operator()(sqlite3_stmt* statement) const;
  };

  struct Tracking {
    const char* save;
    std::string_view exempt;
    std::uint64_t change = 0;
  };

  Result<sqlite3_stmt*> prepare(const char* text);

  std::unique_ptr<Tracking> tracking_;  // SQLite keeps its address.
  std::unique_ptr<sqlite3, Close> database_;
  std::unordered_map<const char*, std::unique_ptr<sqlite3_stmt, Close>> statements_;
};

}  // namespace strewfs::sql
