#include "catalog/sqlite.h"

#include <sqlite3.h>

#include <cerrno>

#include "base/text.h"
#include "catalog/page_checksums.h"

namespace strewfs::sql {
namespace {

Failure failure(sqlite3* database, int code) {
  Fault fault = Fault::failed;
  const int primary = code % 256;
  if (primary == SQLITE_CORRUPT || primary == SQLITE_NOTADB) fault = Fault::corrupt;
  if (primary == SQLITE_FULL) fault = Fault::no_space;
  if (primary == SQLITE_IOERR || primary == SQLITE_CANTOPEN) {
    // SQLite 3.40 does not keep the errno of a failed COMMIT, so each call clears it first.
    const int cause = errno != 0 ? errno : sqlite3_system_errno(database);
    if (cause == ENOSPC || cause == EDQUOT) fault = Fault::no_space;
  }
  return fail(fault, "the catalog: {}", sqlite3_errmsg(database));
}

}  // namespace

void Cursor::Reset::operator()(sqlite3_stmt* statement) const { sqlite3_reset(statement); }

Result<bool> Cursor::step() {
  errno = 0;
  const int code = bind_error_ != SQLITE_OK ? bind_error_ : sqlite3_step(statement_.get());
  if (code == SQLITE_ROW || code == SQLITE_DONE) return code == SQLITE_ROW;
  return failure(sqlite3_db_handle(statement_.get()), code);
}

void Cursor::bind_integer(std::int64_t number) {
  const int code = sqlite3_bind_int64(statement_.get(), ++parameter_, number);
  if (code != SQLITE_OK) bind_error_ = code;
}

void Cursor::bind_blob(std::string_view bytes, bool copy) {
  const int code = sqlite3_bind_blob64(statement_.get(), ++parameter_, bytes.data(), bytes.size(),
                                       copy ? SQLITE_TRANSIENT : SQLITE_STATIC);
  if (code != SQLITE_OK) bind_error_ = code;
}

std::int64_t Cursor::next_integer() { return sqlite3_column_int64(statement_.get(), column_++); }

std::string_view Cursor::next_blob() {
  const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_.get(), column_));
  const auto size = static_cast<std::size_t>(sqlite3_column_bytes(statement_.get(), column_++));
  return size == 0 ? std::string_view() : std::string_view(data, size);
}

void Connection::Close::operator()(sqlite3* database) const { sqlite3_close_v2(database); }

void Connection::Close::operator()(sqlite3_stmt* statement) const { sqlite3_finalize(statement); }

Result<Connection> Connection::open(Disk& disk, const std::string& path) {
  sqlite3* database = nullptr;
  errno = 0;
  const int code = sqlite3_open_v2(path.c_str(), &database,
                                   SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
                                   checksummed_vfs(disk.sqlite_vfs()));
  Connection connection;
  connection.database_.reset(database);
  if (code != SQLITE_OK) return Failure(failure(database, code).error().within(quote(path)));
  constexpr int kBusyMilliseconds = 10'000;
  sqlite3_busy_timeout(database, kBusyMilliseconds);
  int reserved = kChecksumSize;  // It takes effect only on a database that is still empty.
  sqlite3_file_control(database, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved);
  return connection;
}

Status Connection::copy_from(Connection& source) {
  errno = 0;
  sqlite3_backup* backup =
      sqlite3_backup_init(database_.get(), "main", source.database_.get(), "main");
  if (backup == nullptr) return failure(database_.get(), sqlite3_errcode(database_.get()));
  const int copied = sqlite3_backup_step(backup, -1);
  const int finished = sqlite3_backup_finish(backup);
  if (copied == SQLITE_DONE && finished == SQLITE_OK) return {};
  return failure(database_.get(), finished != SQLITE_OK ? finished : copied);
}

Status Connection::run_script(const char* script) {
  errno = 0;
  const int code = sqlite3_exec(database_.get(), script, nullptr, nullptr, nullptr);
  if (code != SQLITE_OK) return failure(database_.get(), code);
  return {};
}

Result<sqlite3_stmt*> Connection::prepare(const char* text) {
  auto& statement = statements_[text];
  if (!statement) {
    sqlite3_stmt* prepared = nullptr;
    errno = 0;
    const int code = sqlite3_prepare_v3(database_.get(), text, -1, SQLITE_PREPARE_PERSISTENT,
                                        &prepared, nullptr);
    if (code != SQLITE_OK) return failure(database_.get(), code);
    statement.reset(prepared);
  }
  require(sqlite3_stmt_busy(statement.get()) == 0, "one cursor at a time on a statement");
  return statement.get();
}

}  // namespace strewfs::sql
