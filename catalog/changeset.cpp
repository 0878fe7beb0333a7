#include "catalog/changeset.h"

#include <algorithm>

#include "base/wire.h"

namespace strewfs {
namespace {

template <typename Row>
void put_changes(wire::Writer& writer, const Changes<Row>& changes) {
  const std::size_t erased =
      std::ranges::count_if(changes, [](const auto& change) { return !change.second; });
  writer.put(erased);
  for (const auto& [key, row] : changes) {
    if (!row) writer.put(key);
  }
  writer.put(changes.size() - erased);
  for (const auto& [key, row] : changes) {
    if (row) writer.put(*row);
  }
}

template <typename Item, typename Take>
void get_each(wire::Reader& reader, const Take& take) {
  std::uint64_t count = 0;
  for (reader.get(count); count > 0 && reader.ok(); --count) {
    Item item{};
    reader.get(item);
    take(std::move(item));
  }
}

template <typename Row>
void get_changes(wire::Reader& reader, Changes<Row>& changes) {
  get_each<typename Row::Key>(reader, [&](typename Row::Key key) { changes[std::move(key)]; });
  get_each<Row>(reader, [&](Row row) {
    auto key = row.key();
    changes.insert_or_assign(changes.end(), std::move(key), std::move(row));
  });
}

}  // namespace

std::string encode_batch(const Batch& batch) {
  wire::Writer writer;
  writer.put(batch.cuts.size());
  for (const auto& [inode, offset] : batch.cuts) writer.put(std::tuple(inode, offset));
  std::apply([&](const auto&... changes) { (put_changes(writer, changes), ...); }, batch.tables);
  return writer.take();
}

Result<Batch> decode_batch(Bytes changeset) {
  wire::Reader reader(changeset);
  Batch batch;
  get_each<Extent::Key>(reader,
                        [&](Extent::Key cut) { batch.cuts[std::get<0>(cut)] = std::get<1>(cut); });
  std::apply([&](auto&... changes) { (get_changes(reader, changes), ...); }, batch.tables);
  if (!reader.ok() || !reader.at_end()) return fail(Fault::corrupt, "a changeset is malformed");
  return batch;
}

}  // namespace strewfs
