#pragma once

#include <map>
#include <optional>
#include <tuple>

#include "catalog/rows.h"

namespace strewfs {

// The new state of each row that changed; nothing for one that was erased.
template <typename Row>
using Changes = std::map<typename Row::Key, std::optional<Row>>;

// Roughly the bytes of memory that a row takes in a batch.
template <typename Row>
std::size_t weight_of(const Row& row) {
  constexpr std::size_t kMapNode = 48;
  std::size_t weight = kMapNode + sizeof(typename Changes<Row>::value_type);
  if constexpr (requires { row.name; }) weight += 2 * row.name.size();
  if constexpr (requires { row.value; }) weight += row.value.size();
  if constexpr (requires { row.object.size(); }) weight += 2 * row.object.size();
  if constexpr (requires { row.symlink; }) weight += row.symlink.size();
  if constexpr (requires { row.fragments; }) weight += row.fragments.size() * sizeof(Fragment);
  return weight;
}

// Changes that are committed together.
struct Batch {
  // For each file, the offset past which all older extents are gone. This applies before the rows,
  // and keeps truncation small however many extents there were.
  std::map<InodeId, std::uint64_t> cuts;
  std::tuple<Changes<Inode>, Changes<Entry>, Changes<Extent>, Changes<Xattr>, Changes<Pack>,
             Changes<KnownBackend>, Changes<IdMark>, Changes<Released>, Changes<Chore>,
             Changes<Note>>
      tables;
  Changes<ListedEntry> listing;

  template <typename Row>
  [[nodiscard]] const Changes<Row>& of() const {
    if constexpr (std::is_same_v<Row, ListedEntry>) {
      return listing;
    } else {
      return std::get<Changes<Row>>(tables);
    }
  }

  template <typename Row>
  [[nodiscard]] Changes<Row>& of() {
    return const_cast<Changes<Row>&>(std::as_const(*this).of<Row>());
  }

  template <typename Row>
  void put(Row row) {
    auto key = row.key();
    of<Row>().insert_or_assign(std::move(key), std::move(row));
  }

  // Whether a cut hides what older batches and the database have under this key.
  template <typename Row>
  [[nodiscard]] bool hides(const typename Row::Key& key) const {
    if constexpr (std::is_same_v<Row, Extent>) {
      const auto cut = cuts.find(std::get<0>(key));
      return cut != cuts.end() && std::get<1>(key) > cut->second;
    } else {
      return false;
    }
  }

  // Adds the changes of a batch that comes after this one, but not its `listing`.
  void append(Batch later) {
    Changes<Extent>& extents = of<Extent>();
    for (const auto& [file, offset] : later.cuts) {
      extents.erase(extents.upper_bound({file, offset}), extents.upper_bound({file, UINT64_MAX}));
      std::uint64_t& cut = cuts.try_emplace(file, offset).first->second;
      cut = std::min(cut, offset);
    }
    const auto overlay = [this]<typename Table>(Table& changes) {
      for (auto& [key, row] : changes) std::get<Table>(tables)[key] = std::move(row);
    };
    std::apply([&](auto&... changes) { (overlay(changes), ...); }, later.tables);
  }

  [[nodiscard]] bool empty() const {
    return cuts.empty() &&
           std::apply([](auto&... table) { return (table.empty() && ...); }, tables);
  }
};

}  // namespace strewfs
