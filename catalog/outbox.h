#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "catalog/batch.h"
#include "catalog/head.h"
#include "catalog/sqlite.h"

namespace strewfs {

// Local commits that go into one record.
struct Shipment {
  std::vector<std::string> changesets;  // The placements of their packs come first.
  std::uint64_t last_commit = 0;
  RandomId token{};
  Timestamp time;
  std::uint64_t names_added = 0;
  std::uint64_t names_removed = 0;
};

// The commits that the backends do not have yet, and the record that they follow: local tables,
// seen through one connection. Call what changes them inside a transaction.
class Outbox {
 public:
  explicit Outbox(sql::Connection& database) : database_(database) {}

  [[nodiscard]] Result<Head> head();

  // Whether this machine saw the head reach a quorum. One that was only read may never have.
  [[nodiscard]] Result<bool> head_is_own();

  // Moves the head to a record of this machine's, which holds the commits up to `commit`.
  [[nodiscard]] Status acknowledge(const Head& head, std::uint64_t commit);

  // Moves the head to a record that was read from the backends.
  [[nodiscard]] Status follow(const Head& head);

  // In a cluster a commit has its place in the log before it is stored. `place` says that those up
  // to `commit` are in a record; `retire` removes those of the records up to `stored`.
  [[nodiscard]] Status place(std::uint64_t commit, std::uint64_t record);
  [[nodiscard]] Status retire(std::uint64_t stored);

  // Packs above `after_pack` and up to `last_pack` are new in this commit. Returns its size.
  [[nodiscard]] Result<std::uint64_t> add(std::uint64_t commit, const Batch& batch, Timestamp time,
                                          PackId after_pack, PackId last_pack);

  // Turns the commits that may name `pack`, up to `last`, into one with the last one's number. The
  // pack must be in the spool, which keeps them all from being shipped meanwhile.
  // Fault::no_space if no record could hold them.
  [[nodiscard]] Status merge(PackId pack, std::uint64_t last);

  // Keeps track of the packs whose rows a commit changes, and of those among `changed` that it
  // leaves unused. `is_recorded` is false for them until a record has that commit; it is told of
  // one that has those up to `stored`. Neither works before `begin_tracking`.
  [[nodiscard]] Status note_unrecorded(std::uint64_t commit, const Batch& batch,
                                       const std::vector<PackId>& changed);
  [[nodiscard]] Result<bool> is_recorded(PackId pack, std::uint64_t stored);

  // For a catalog that is new, or that release 0.1 has written. The commits that it holds then
  // count as changing every pack.
  [[nodiscard]] Status begin_tracking();

  // Writes the commits' changes into another database, inside its transaction.
  [[nodiscard]] Status replay_into(sql::Connection& other);

  // Zero if it is empty.
  [[nodiscard]] Result<std::uint64_t> last_commit();
  [[nodiscard]] Result<std::uint64_t> size();
  [[nodiscard]] Result<bool> has_commit(std::uint64_t commit);

  // What tells the last commit from any other's; zeros if it is empty.
  [[nodiscard]] Result<RandomId> last_token();

  // Whether anything is only on this machine: commits, or packs in the spool.
  [[nodiscard]] Result<bool> holds_unshipped();

  [[nodiscard]] Result<std::optional<std::uint64_t>> commit_with(const RandomId& token);

  // The next commits after `after`, up to `until`, whose packs are all on the backends. Without
  // any, `last_commit` is `after`.
  [[nodiscard]] Result<Shipment> next(std::uint64_t after, std::uint64_t until);

  // The packs whose rows the commits after `commit` change.
  [[nodiscard]] Result<std::set<PackId>> packs_changed_after(std::uint64_t commit);

  // The files that the commits change, and for each whether its bytes changed.
  [[nodiscard]] Result<std::map<InodeId, bool>> changed_files();

 private:
  sql::Connection& database_;
};

}  // namespace strewfs
