#include "catalog/view.h"

#include <cerrno>
#include <ranges>

#include "catalog/table.h"

namespace strewfs {
namespace {

// Walks one batch's changes within a scan.
template <typename Row>
class ChangeWalk {
 public:
  using Key = typename Row::Key;

  ChangeWalk(const Batch& batch, const Key& after)
      : next_(batch.of<Row>().upper_bound(after)),
        end_(batch.of<Row>().end()),
        owner_(std::get<0>(after)) {}

  // Null at the end.
  [[nodiscard]] const Key* key() const {
    return next_ != end_ && std::get<0>(next_->first) == owner_ ? &next_->first : nullptr;
  }
  [[nodiscard]] const std::optional<Row>& row() const { return next_->second; }
  void advance() { ++next_; }

 private:
  typename Changes<Row>::const_iterator next_;
  typename Changes<Row>::const_iterator end_;
  std::uint64_t owner_;
};

template <typename Row>
Subject subject_of_row(const typename Row::Key& key) {
  if constexpr (std::is_same_v<Row, Pack>) {
    return subject_of_pack(std::get<0>(key));
  } else if constexpr (std::is_same_v<Row, Released>) {
    return subject_of_pack(ObjectName::parse(std::get<1>(key)).value_or(ObjectName{}).pack);
  } else if constexpr (std::is_same_v<Row, Chore>) {
    const auto [kind, subject] = key;
    return kind == Chore::Kind::repair ? subject_of_pack(subject) : subject;
  } else if constexpr (std::is_same_v<Row, Note>) {
    return subject_of(std::get<0>(key) == Note::kLogbook ? Duty::scrubbing : Duty::settings);
  } else if constexpr (std::is_same_v<Row, KnownBackend> || std::is_same_v<Row, IdMark>) {
    return subject_of(Duty::settings);
  } else {
    return std::get<0>(key);
  }
}

}  // namespace

template <typename Row>
void View::touch(const typename Row::Key& key) const {
  if (touched_ == nullptr) return;
  const Subject subject = subject_of_row<Row>(key);
  if (touched_->empty() || touched_->back() != subject) touched_->push_back(subject);
}

template <typename Row>
Result<std::optional<Row>> View::find(const typename Row::Key& key) const {
  touch<Row>(key);
  for (const Batch* batch : {&open_, &frozen_}) {
    const auto change = batch->of<Row>().find(key);
    if (change != batch->of<Row>().end()) return change->second;
    if (batch->hides<Row>(key)) return std::nullopt;
  }
  return Table<Row>::find(database_, key);
}

Result<Inode> View::inode(InodeId id) const {
  std::optional<Inode> found = TRY(find<Inode>({id}));
  if (!found) return refuse(ESTALE);
  return std::move(*found);
}

template <typename Row>
Status View::scan(const typename Row::Key& after,
                  const std::function<bool(const Row&)>& visit) const {
  using RowKey = typename Row::Key;
  touch<Row>(after);
  ChangeWalk<Row> open(open_, after);
  ChangeWalk<Row> frozen(frozen_, after);
  sql::Cursor cursor = TRY(Table<Row>::after(database_, after));
  std::optional<Row> stored = TRY(cursor.next<Row>());
  while (true) {
    // A cut hides everything from some key on, so a hidden row ends its source.
    const RowKey stored_key = stored ? stored->key() : RowKey{};
    const bool stored_shows =
        stored && !open_.hides<Row>(stored_key) && !frozen_.hides<Row>(stored_key);
    const bool frozen_shows = frozen.key() != nullptr && !open_.hides<Row>(*frozen.key());

    // The least key comes next, from the newest source that has it.
    const RowKey* key = stored_shows ? &stored_key : nullptr;
    const std::optional<Row>* row = &stored;
    if (frozen_shows && (key == nullptr || *frozen.key() <= *key)) {
      key = frozen.key();
      row = &frozen.row();
    }
    if (open.key() != nullptr && (key == nullptr || *open.key() <= *key)) {
      key = open.key();
      row = &open.row();
    }
    if (key == nullptr) return {};
    if (const std::optional<Row>& next = *row; next && !visit(*next)) return {};

    if (open.key() != nullptr && *open.key() == *key) open.advance();
    if (frozen_shows && *frozen.key() == *key) frozen.advance();
    if (stored_shows && stored_key == *key) stored = TRY(cursor.next<Row>());
  }
}

Result<std::vector<Extent>> View::extents(InodeId file, std::uint64_t from, std::uint64_t to,
                                          std::size_t limit) const {
  std::vector<Extent> found;
  if (from >= to) return found;
  TRY(scan<Extent>({file, from}, [&](const Extent& extent) {
    if (extent.start() >= to) return false;
    found.push_back(extent);
    return extent.end < to && found.size() < limit;
  }));
  return found;
}

std::string View::path_of(InodeId id) const {
  constexpr std::size_t kLongestPath = 16 * kKiB;
  std::string path;
  while (id != kRootInode) {
    const Inode node = inode(id).value_or(Inode{});
    const auto entry = find<ListedEntry>({node.parent, node.position}).value_or(std::nullopt);
    if (!entry || entry->inode != id || path.size() > kLongestPath) {
      return fmt::format("<inode {}>{}", id, path);
    }
    path.insert(0, "/" + entry->name);
    id = node.parent;
  }
  return path.empty() ? "." : path.substr(1);
}

Transaction::~Transaction() {
  for (; !undo_.empty(); undo_.pop_back()) undo_.back()();
}

template <typename Row>
void Transaction::set(const Row& row, bool present) {
  Changes<Row>& changes = batch_.of<Row>();
  const auto [change, is_new] = changes.try_emplace(row.key());
  touch<Row>(change->first);
  if (is_new) {
    undo_.emplace_back([&changes, key = row.key()] { changes.erase(key); });
  } else {
    undo_.emplace_back([&changes, old = *change] { changes[old.first] = old.second; });
  }
  if (is_new || std::is_same_v<Row, Xattr>) weight_ += weight_of(row);
  change->second = present ? std::optional(row) : std::nullopt;
  if constexpr (std::is_same_v<Row, Entry>) {
    set(ListedEntry{row.parent, row.position, row.name, row.inode}, present);
  }
}

template <typename Row>
void Transaction::put(const Row& row) {
  set(row, true);
}

template <typename Row>
void Transaction::erase(const Row& row) {
  set(row, false);
}

void Transaction::cut_extents(InodeId file, std::uint64_t offset) {
  Changes<Extent>& changes = batch_.of<Extent>();
  touch<Extent>({file, offset});
  Changes<Extent> dropped;
  auto next = changes.upper_bound({file, offset});
  while (next != changes.end() && std::get<0>(next->first) == file) {
    dropped.insert(dropped.end(), changes.extract(next++));
  }
  const auto [cut, is_new] = batch_.cuts.try_emplace(file, offset);
  const std::optional<std::uint64_t> old = is_new ? std::nullopt : std::optional(cut->second);
  cut->second = std::min(cut->second, offset);
  weight_ += weight_of(Extent{});
  undo_.emplace_back([&batch = batch_, file, old, rows = std::move(dropped)]() mutable {
    batch.of<Extent>().merge(rows);
    batch.cuts.erase(file);
    if (old) batch.cuts[file] = *old;
  });
}

std::size_t Transaction::keep() {
  undo_.clear();
  return std::exchange(weight_, 0);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define STREWFS_FINDABLE(Row) \
  template Result<std::optional<Row>> View::find<Row>(const Row::Key&) const
#define STREWFS_SCANNABLE(Row) \
  template Status View::scan<Row>(const Row::Key&, const std::function<bool(const Row&)>&) const
#define STREWFS_WRITABLE(Row)                 \
  STREWFS_FINDABLE(Row);                      \
  template void Transaction::put(const Row&); \
  template void Transaction::erase(const Row&)
// NOLINTEND(bugprone-macro-parentheses)

STREWFS_WRITABLE(Inode);
STREWFS_WRITABLE(Entry);
STREWFS_WRITABLE(Extent);
STREWFS_WRITABLE(Xattr);
STREWFS_WRITABLE(Pack);
STREWFS_WRITABLE(KnownBackend);
STREWFS_WRITABLE(Released);
STREWFS_WRITABLE(Chore);
STREWFS_WRITABLE(Note);
STREWFS_FINDABLE(IdMark);
STREWFS_SCANNABLE(ListedEntry);
STREWFS_SCANNABLE(Extent);
STREWFS_SCANNABLE(Xattr);

}  // namespace strewfs
