#include "catalog/catalog.h"

#include <cerrno>

#include "base/text.h"
#include "base/wire.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

constexpr std::uint64_t kOwners = 3;  // Few, so that changes often meet.
constexpr std::uint64_t kLargestOffset = 40;
constexpr PackId kPacks = 4;

struct TestCatalog {
  TestCatalog() { reopen(); }
  void reopen() {
    catalog.reset();
    catalog = must(Catalog::open(real_disk(), path, volume));
  }
  Catalog* operator->() const { return catalog.get(); }

  Scratch scratch;
  std::string path = scratch / "catalog.db";
  RandomId volume = random_id();
  std::unique_ptr<Catalog> catalog;
};

template <typename Row>
using Rows = std::map<typename Row::Key, Row>;

// Rows are compared through their encoding, which covers every field.
template <typename T>
std::string spelled(const T& value) {
  return to_hex(bytes_of(wire::encode(value)));
}

// What the catalog should hold, in plain maps.
struct Model {
  Rows<Inode> inodes;
  Rows<Entry> entries;
  Rows<Extent> extents;
  Rows<Xattr> xattrs;
  Rows<Pack> packs;
};

// Names whose order differs between signed and unsigned bytes, and between text and blobs.
std::vector<std::string> awkward_names() {
  return {"a", "A", "ab", "1", "01", "\xFF", "\xC3\xA9", std::string("a\0b", 3)};
}

// Makes the same random change to a transaction and a model.
class Changer {
 public:
  void change(Transaction& transaction, Model& model) {
    const InodeId owner = random_.between(1, kOwners);
    const std::string name = names_[random_.below(names_.size())];
    switch (random_.below(8)) {
      case 0:
        return put_or_erase(transaction, model.inodes, any_inode(owner));
      case 1:
        return put_or_erase(transaction, model.xattrs,
                            {owner, name, random_.bytes(random_.below(5))});
      case 2:
        return put_or_erase(transaction, model.packs, any_pack());
      case 3:
        return change_entry(transaction, model, {owner, name, random_.below(99), ++position_});
      case 4: {
        const std::uint64_t offset = random_.below(kLargestOffset);
        transaction.cut_extents(owner, offset);
        model.extents.erase(model.extents.upper_bound({owner, offset}),
                            model.extents.lower_bound({owner + 1, 0}));
        return;
      }
      default:
        return put_or_erase(transaction, model.extents, any_extent(owner));
    }
  }

 private:
  template <typename Row>
  void put_or_erase(Transaction& transaction, Rows<Row>& rows, const Row& row) {
    if (random_.one_in(4)) {
      transaction.erase(row);
      rows.erase(row.key());
    } else {
      transaction.put(row);
      rows[row.key()] = row;
    }
  }

  void change_entry(Transaction& transaction, Model& model, Entry entry) {
    if (const auto old = model.entries.extract(entry.key())) {
      transaction.erase(old.mapped());
      if (random_.one_in(3)) return;
      if (random_.one_in(2)) entry.position = old.mapped().position;
    }
    transaction.put(entry);
    model.entries[entry.key()] = entry;
  }

  std::uint32_t any_word() { return static_cast<std::uint32_t>(random_.next()); }
  Timestamp any_time() { return {static_cast<std::int64_t>(random_.next()), any_word()}; }

  Inode any_inode(InodeId id) {
    return {id,
            any_word(),
            any_word(),
            any_word(),
            any_word() % 2,
            random_.next(),
            random_.next() / 2,
            random_.next() / 2,
            any_time(),
            any_time(),
            any_time(),
            any_word(),
            any_word(),
            random_.bytes(random_.below(5))};
  }

  // Ends are multiples of four and lengths at most that, so extents never overlap.
  Extent any_extent(InodeId file) {
    Extent extent{file, 4 * random_.between(1, kLargestOffset / 4), random_.between(1, 4),
                  random_.between(1, kPacks), any_word()};
    if (random_.one_in(2)) {
      extent.frame_size = 3;
      extent.block_size = 8;
      extent.skip = any_word() % 4;
    }
    return extent;
  }

  Pack any_pack() {
    Pack pack{.id = random_.between(1, kPacks),
              .size = random_.between(1, 12),
              .checksum = any_word(),
              .code = CodeSpec::best_for(static_cast<int>(random_.between(1, 2)), 3),
              .cell_size = any_word(),
              .fragment_size = any_word(),
              .lost_slices = std::vector(random_.below(2), any_word())};
    const std::uint64_t first = random_.below(4);
    for (std::uint64_t column = 0; column < 3; ++column) {
      pack.fragments.push_back({1 + ((first + column) % 4), any_word(), random_id()});
    }
    return pack;
  }

  Random random_;
  std::vector<std::string> names_ = awkward_names();
  std::uint64_t position_ = 0;
};

template <typename Row>
void check_find(const View& view, const Rows<Row>& rows, const typename Row::Key& key) {
  const std::optional<Row> found = must(view.find<Row>(key));
  REQUIRE((found ? spelled(*found) : "") == (rows.contains(key) ? spelled(rows.at(key)) : ""));
}

template <typename Row>
void check_scan(const View& view, const Rows<Row>& rows, const typename Row::Key& after,
                std::size_t limit) {
  std::vector<Row> wanted;
  for (const auto& [key, row] : rows) {
    if (key > after && std::get<0>(key) == std::get<0>(after) && wanted.size() < limit) {
      wanted.push_back(row);
    }
  }
  std::vector<Row> seen;
  must(view.scan<Row>(after, [&](const Row& row) {
    seen.push_back(row);
    return seen.size() < limit;
  }));
  REQUIRE(spelled(seen) == spelled(wanted));
}

void check_view(const View& view, const Model& model, Random& random) {
  const InodeId owner = random.between(1, kOwners);
  const std::vector<std::string> names = awkward_names();
  const std::string& name = names[random.below(names.size())];
  const std::uint64_t from = random.below(kLargestOffset);
  const std::uint64_t to = random.between(from + 1, kLargestOffset + 1);
  const std::size_t limit = random.between(1, 10);

  check_find(view, model.inodes, {owner});
  check_find(view, model.packs, {random.between(1, kPacks)});
  check_find(view, model.entries, {owner, name});
  check_find(view, model.xattrs, {owner, name});
  check_find(view, model.extents, {owner, round_up(from, 4)});
  check_scan(view, model.xattrs, {owner, random.one_in(2) ? name : ""}, limit);
  check_scan(view, model.extents, {owner, 0}, SIZE_MAX);

  Rows<ListedEntry> listing;
  for (const auto& [key, entry] : model.entries) {
    listing[{entry.parent, entry.position}] = {entry.parent, entry.position, entry.name,
                                               entry.inode};
  }
  const auto resumed = model.entries.find({owner, name});
  check_scan(view, listing, {owner, resumed != model.entries.end() ? resumed->second.position : 0},
             limit);

  std::vector<Extent> overlapping;
  for (const auto& [key, extent] : model.extents) {
    if (extent.inode == owner && extent.end > from && extent.start() < to &&
        overlapping.size() < limit) {
      overlapping.push_back(extent);
    }
  }
  REQUIRE(spelled(must(view.extents(owner, from, to, limit))) == spelled(overlapping));
}

void check_totals(Catalog& catalog, const Model& committed) {
  std::map<PackId, std::uint64_t> referenced;
  for (const auto& [key, extent] : committed.extents) {
    referenced[extent.pack] += extent.packed_size();
  }
  std::uint64_t live = 0;
  std::uint64_t packed = 0;
  std::map<BackendId, std::uint64_t> stored;
  for (const auto& [key, pack] : committed.packs) {
    live += std::min(pack.size, referenced[pack.id]);
    packed += pack.size;
    for (const Fragment& fragment : pack.fragments) stored[fragment.backend] += pack.fragment_size;
  }
  const Usage usage = must(catalog.usage());
  REQUIRE(usage.inodes == committed.inodes.size());
  REQUIRE(usage.live_bytes() == live);
  REQUIRE(usage.dead_bytes() == packed - live);
  REQUIRE(usage.stored_bytes() == stored);

  std::vector<InodeId> orphans;
  for (const auto& [key, inode] : committed.inodes) {
    if (inode.links == 0) orphans.push_back(inode.id);
  }
  REQUIRE_THAT(must(catalog.orphans()), Catch::Matchers::UnorderedEquals(orphans));
}

TEST_CASE("the catalog agrees with plain maps across rollbacks, freezes, commits and crashes") {
  TestCatalog catalog;
  Changer changer;
  Random random(Random().next());
  Model now;
  std::optional<Model> frozen;
  Model committed;
  for (int step = 0; step < 3000; ++step) {
    CAPTURE(step);
    if (random.one_in(200)) {
      catalog.reopen();
      now = committed;
      frozen.reset();
    } else if (!random.one_in(8)) {
      Model draft = now;
      const Status kept = catalog->mutate([&](Transaction& transaction) -> Status {
        for (auto left = random.between(1, 6); left > 0; --left) changer.change(transaction, draft);
        check_view(transaction, draft, random);
        return random.one_in(3) ? refuse(EINTR) : Status{};
      });
      if (kept) now = std::move(draft);
    } else if (!frozen) {
      catalog->freeze();
      frozen = now;
    } else {
      must(catalog->commit({}));
      committed = *std::exchange(frozen, std::nullopt);
      check_totals(*catalog.catalog, committed);
    }
    catalog->read([&](const View& view) { check_view(view, now, random); });
  }
}

TEST_CASE("a pack is in the spool's table until a commit places it, and then counts as live") {
  TestCatalog catalog;
  must(catalog->mutate([](Transaction& transaction) {
    transaction.put(Extent{.inode = 5, .end = 30, .length = 30, .pack = 9});
    return Status{};
  }));
  catalog->freeze();
  must(catalog->commit({.spooled = {{9, 40, {1}}}}));
  const std::vector<SpooledPack> grown = {{9, 100, {UINT32_MAX}}};
  must(catalog->commit({.spooled = grown}));
  catalog.reopen();
  CHECK(spelled(must(catalog->spooled_packs())) == spelled(grown));

  must(catalog->commit({.placed = {{.id = 9, .size = 100, .fragments = {{7}}}}}));
  catalog.reopen();
  CHECK(must(catalog->spooled_packs()).empty());
  CHECK(must(catalog->usage()).live_bytes() == 30);
  CHECK(must(catalog->usage()).dead_bytes() == 70);
}

TEST_CASE("an id from before a commit is never given again") {
  TestCatalog catalog;
  const IdSeries series = GENERATE(IdSeries::inodes, IdSeries::packs);
  std::uint64_t last = 2;  // The root, and the offsets of "." and "..".
  for (const int count : {1, 1024, 1025, 1}) {
    for (int i = 0; i < count; ++i) {
      const std::uint64_t announced = catalog->next_id(series);
      REQUIRE(catalog->new_id(series) == announced);
      REQUIRE(announced > last);
      last = announced;
    }
    catalog->freeze();
    must(catalog->commit({}));
    catalog.reopen();
  }
}

TEST_CASE("a catalog that is not this volume's to use is refused and left untouched") {
  TestCatalog made;
  made.catalog.reset();
  const auto refusal = [&] {
    const std::string before = read_file(made.path);
    const Error error = error_of(Catalog::open(real_disk(), made.path, made.volume));
    CHECK((read_file(made.path) == before));
    return error.fault;
  };
  SECTION("of another volume") {
    made.volume = random_id();
    CHECK(refusal() == Fault::foreign);
  }
  SECTION("of a later version") {
    must(must(sql::Connection::open(real_disk(), made.path)).run_script("PRAGMA user_version=999"));
    CHECK(refusal() == Fault::newer);
  }
  SECTION("that is no database") {
    write_file(made.path, Random().bytes(8192));
    CHECK(refusal() == Fault::corrupt);
  }
}

}  // namespace
}  // namespace strewfs::test
