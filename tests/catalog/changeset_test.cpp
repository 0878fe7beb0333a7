#include "catalog/changeset.h"

#include "base/wire.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

// A row and an erased key in every table, with extreme values and names that are not text.
Batch sample_batch() {
  Random random;
  Batch batch;
  batch.cuts = {{5, 0}, {INT64_MAX, UINT64_MAX}};
  batch.put(Inode{.id = 7,
                  .mode = S_IFLNK | 0777,
                  .uid = UINT32_MAX,
                  .size = INT64_MAX,
                  .atime = {INT64_MIN, 999'999'999},
                  .mtime = {INT64_MAX, 1},
                  .symlink = random.bytes(300)});
  batch.put(Entry{1, std::string("\xff\0z", 3), 7, 9});
  batch.put(Extent{7, 4096, 100, 3, 17, 50, 4096, 12});
  batch.put(Xattr{7, "user.empty", ""});
  batch.put(Pack{.id = 3,
                 .size = 5000,
                 .code = CodeSpec::best_for(1, 2),
                 .fragments = {{11, 2, random_id()}, {13, 2, random_id()}},
                 .lost_slices = {0, 4}});
  batch.put(KnownBackend{11, "disk", "/mnt/disk"});
  batch.put(Released{11, "data/0/3", INT64_MIN, INT64_MAX});
  batch.put(Chore{Chore::Kind::repair, 3, {random_id()}});
  batch.put(Note{"any", random.bytes(40)});
  batch.put(IdMark{IdSeries::packs, 1027});
  std::apply([](auto&... table) { (table[{}], ...); }, batch.tables);
  return batch;
}

template <typename Row>
void check_same(const Changes<Row>& got, const Changes<Row>& wanted) {
  CAPTURE(Row::kNames.table);
  REQUIRE(wanted.size() == 2);
  REQUIRE(got.size() == 2);
  for (const auto& [key, row] : wanted) {
    REQUIRE(got.contains(key));
    REQUIRE(got.at(key).has_value() == row.has_value());
    if (row) CHECK(wire::encode(*got.at(key)) == wire::encode(*row));
  }
}

TEST_CASE("a changeset gives back the cuts, rows and erased keys of every table") {
  const Batch batch = sample_batch();
  const Batch decoded = must(decode_batch(bytes_of(encode_batch(batch))));
  CHECK(decoded.cuts == batch.cuts);
  CHECK((decoded.of<Inode>() == batch.of<Inode>()));
  std::apply(
      [&](const auto&... got) {
        (check_same(got, std::get<std::remove_cvref_t<decltype(got)>>(batch.tables)), ...);
      },
      decoded.tables);
  CHECK(must(decode_batch(bytes_of(encode_batch({})))).empty());
}

TEST_CASE("a changeset that is cut short, extended or claims endless rows is corrupt") {
  const std::string whole = encode_batch(sample_batch());
  for (std::size_t size = 0; size < whole.size(); ++size) {
    REQUIRE(error_of(decode_batch(bytes_of(whole).first(size))).fault == Fault::corrupt);
  }
  CHECK(error_of(decode_batch(bytes_of(whole + '\0'))).fault == Fault::corrupt);
  CHECK(error_of(decode_batch(bytes_of(wire::encode(UINT64_MAX)))).fault == Fault::corrupt);
}

}  // namespace
}  // namespace strewfs::test
