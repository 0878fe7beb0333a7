#include "catalog/replica/snapshot.h"

#include "backends/removal.h"
#include "backends/reserve.h"
#include "base/heartbeat.h"
#include "catalog/batch.h"
#include "catalog/changeset.h"
#include "catalog/table.h"

namespace strewfs::replica {
namespace {

class SnapshotWriter {
 public:
  SnapshotWriter(const Head& head, Archive& archive, BackendSet& holders, bool is_urgent)
      : archive_(archive),
        snapshot_{.head = head, .id = random_number()},
        holders_(holders),
        is_urgent_(is_urgent) {}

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
    with_all_parts_ = holders_;
    TRY(store(snapshot_.name(), wire::encode(snapshot_)));
    return snapshot_;
  }

  // Such a backend may have the manifest too, and then others rely on the snapshot.
  [[nodiscard]] bool has_all_parts(BackendId id) const { return with_all_parts_.contains(id); }

  // Best effort: the keeper deletes what stays.
  void take_back_from(const std::vector<Member*>& members) {
    std::vector<std::string> parts;
    parts.reserve(snapshot_.parts);
    for (std::uint64_t part = 0; part < snapshot_.parts; ++part)
      parts.push_back(snapshot_.part_name(part));
    const Duration timeout = archive_.fleet().io_timeout();
    for (Member* member : members) {
      if (!member->health().online || member->stalled() || archive_.abandoned()) continue;
      std::ignore = remove_all(*member, parts, timeout, archive_.stop());
    }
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
    std::vector<Member*> takers = archive_.members_among(holders_);
    const std::size_t cramped = std::erase_if(takers, [&](const Member* member) {
      const std::optional<DiskSpace> space = member->health().space;
      return !is_urgent_ && space && space->free < plain.size() + (headroom_for(space->total) / 2);
    });
    holders_ = archive_.store(name, archive_.seal(name, plain), takers);
    Heartbeat::note_progress();
    if (snapshot_.head.header.membership.is_quorum(holders_)) return {};
    const bool is_full =
        cramped > 0 || std::ranges::any_of(takers, [](const Member* member) {
          return member->health().write_problem.value_or(Error{}).fault == Fault::no_space;
        });
    return fail(is_full ? Fault::no_space : Fault::unreachable,
                "too few backends {} the snapshot{}", is_full ? "have room for" : "took",
                archive_.fleet().describe_problems());
  }

  Archive& archive_;
  Snapshot snapshot_;
  BackendSet& holders_;
  const bool is_urgent_;
  BackendSet with_all_parts_;
  Batch part_;
  std::size_t weight_ = 0;
};

Result<Snapshot> write_rows(sql::Connection& database, const std::vector<Pack>& late,
                            SnapshotWriter& writer) {
  Status added;
  std::apply(
      [&](const auto&... table) { (void)((added = writer.add_table(database, table)) && ...); },
      Batch{}.tables);
  TRY(added);
  for (const Pack& pack : late) TRY(writer.add(pack));
  return writer.finish();
}

}  // namespace

Result<Snapshot> write_snapshot(sql::Connection& database, const Head& head,
                                const std::vector<Pack>& late, Archive& archive,
                                BackendSet& holders, bool is_urgent) {
  holders = head.header.membership.ids();
  std::vector<Member*> incomplete = archive.members_among(holders);
  SnapshotWriter writer(head, archive, holders, is_urgent);
  Result<Snapshot> written = write_rows(database, late, writer);
  std::erase_if(incomplete, [&](Member* member) { return writer.has_all_parts(member->id()); });
  writer.take_back_from(incomplete);
  return written;
}

}  // namespace strewfs::replica
