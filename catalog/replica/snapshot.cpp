#include "catalog/replica/snapshot.h"

#include "base/heartbeat.h"
#include "catalog/batch.h"
#include "catalog/changeset.h"
#include "catalog/table.h"

namespace strewfs::replica {
namespace {

class SnapshotWriter {
 public:
  SnapshotWriter(const Head& head, Archive& archive, BackendSet& holders)
      : archive_(archive), snapshot_{.head = head, .id = random_number()}, holders_(holders) {}

  template <typename Row>
  Status add(Row row) {
    weight_ += weight_of(row);
    part_.put(std::move(row));
    return weight_ >= kPartWeight ? flush() : Status{};
  }

  // The argument only says which table.
  template <typename Row>
  Status add_table(sql::Connection& database, const Changes<Row>& /*table*/) {
    sql::Cursor rows = TRY(Table<Row>::all(database));
    while (std::optional<Row> row = TRY(rows.next<Row>())) TRY(add(std::move(*row)));
    return {};
  }

  Result<Snapshot> finish() {
    TRY(flush());
    TRY(store(snapshot_.name(), wire::encode(snapshot_)));
    return snapshot_;
  }

 private:
  static constexpr std::size_t kPartWeight = 8 * kMiB;

  Status flush() {
    const Payload payload = Payload::pack({encode_batch(std::exchange(part_, {}))});
    weight_ = 0;
    snapshot_.size += payload.size;
    return store(snapshot_.part_name(snapshot_.parts++), wire::encode(payload));
  }

  Status store(const std::string& name, const std::string& plain) {
    holders_ = archive_.store(name, archive_.seal(name, plain), archive_.members_among(holders_));
    Heartbeat::note_progress();
    if (snapshot_.head.header.membership.is_quorum(holders_)) return {};
    return fail(Fault::unreachable, "too few backends took the snapshot{}",
                archive_.fleet().describe_problems());
  }

  Archive& archive_;
  Snapshot snapshot_;
  BackendSet& holders_;
  Batch part_;
  std::size_t weight_ = 0;
};

}  // namespace

Result<Snapshot> write_snapshot(sql::Connection& database, const Head& head,
                                const std::vector<Pack>& late, Archive& archive,
                                BackendSet& holders) {
  holders = head.header.membership.ids();
  SnapshotWriter writer(head, archive, holders);
  Status added;
  std::apply(
      [&](const auto&... table) { (void)((added = writer.add_table(database, table)) && ...); },
      Batch{}.tables);
  TRY(added);
  for (const Pack& pack : late) TRY(writer.add(pack));
  return writer.finish();
}

}  // namespace strewfs::replica
