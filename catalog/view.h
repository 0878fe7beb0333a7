#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "catalog/batch.h"
#include "catalog/custody.h"
#include "catalog/sqlite.h"

namespace strewfs {

// The catalog as it is now: the open batch over the one being committed, over the database.
// It exists only inside Catalog::read and Catalog::mutate.
class View {
 public:
  // If `touched` is given, it gets the subject of every row that is looked for or changed.
  View(const Batch& open, const Batch& frozen, sql::Connection& database,
       std::vector<Subject>* touched = nullptr)
      : open_(open), frozen_(frozen), database_(database), touched_(touched) {}

  template <typename Row>
  [[nodiscard]] Result<std::optional<Row>> find(const typename Row::Key& key) const;

  // ESTALE if there is none, as when another machine has deleted it.
  [[nodiscard]] Result<Inode> inode(InodeId id) const;

  // Visits, in order, the rows that share the first half of `after` and follow its second, until
  // `visit` returns false. It may find rows, but not change them or scan the same table.
  template <typename Row>
  [[nodiscard]] Status scan(const typename Row::Key& after,
                            const std::function<bool(const Row&)>& visit) const;

  // The extents that overlap [from, to), whole and in order; at most `limit`.
  [[nodiscard]] Result<std::vector<Extent>> extents(InodeId file, std::uint64_t from,
                                                    std::uint64_t to,
                                                    std::size_t limit = SIZE_MAX) const;

  // A path to the inode, from the root and without a leading slash, for messages.
  [[nodiscard]] std::string path_of(InodeId id) const;

 protected:
  template <typename Row>
  void touch(const typename Row::Key& key) const;

 private:
  const Batch& open_;
  const Batch& frozen_;
  sql::Connection& database_;
  std::vector<Subject>* touched_;
};

// Changes to the open batch, which its own reads see, and which are undone unless it is kept.
class Transaction : public View {
 public:
  Transaction(Batch& open, const Batch& frozen, sql::Connection& database,
              std::vector<Subject>* touched = nullptr)
      : View(open, frozen, database, touched), batch_(open) {}
  Transaction(const Transaction&) = delete;
  Transaction& operator=(const Transaction&) = delete;
  ~Transaction();

  // To change an Entry's position, erase the old one first.
  template <typename Row>
  void put(const Row& row);

  template <typename Row>
  void erase(const Row& row);

  // Erases every extent of `file` that ends after `offset`.
  void cut_extents(InodeId file, std::uint64_t offset);

  [[nodiscard]] bool has_changes() const { return !undo_.empty(); }

  // Returns roughly the bytes of memory that it added to the batch.
  std::size_t keep();

 private:
  template <typename Row>
  void set(const Row& row, bool present);

  Batch& batch_;
  std::vector<std::function<void()>> undo_;
  std::size_t weight_ = 0;
};

}  // namespace strewfs
