#pragma once

#include <memory>
#include <string>

#include "base/envelope.h"
#include "catalog/changeset.h"
#include "catalog/database.h"
#include "catalog/replica/snapshot.h"
#include "tests/support/catch.h"
#include "tests/support/sim_setup.h"

namespace strewfs::test {

// Continues a closed volume's log in a new epoch, as a writer with any clock would. Each record
// gives the root a label.
class ForgedLog {
 public:
  explicit ForgedLog(const SimSetup& setup)
      : setup_(setup), fleet_(setup.options().backends, key(), setup.options().io_timeout) {
    const replica::Survey found = must(survey_for_reading(fleet_, key()));
    appender_.emplace(fleet_, key(), Epoch{found.highest.number + 1, 1}, found.head);
  }

  // Returns its sequence.
  std::uint64_t append(const std::string& label, Timestamp time) {
    Batch batch;
    batch.put(Xattr{kRootInode, kLabel, label});
    appender_->prepare({.changesets = {encode_batch(batch)}, .token = random_id(), .time = time});
    must(appender_->store(false, {}));
    appender_->collect(Instant::max());
    return appender_->head().sequence();
  }

  [[nodiscard]] Head head() const { return appender_->head(); }

  void snapshot() {
    const std::string path = fmt::format("/forged-{}.db", head().sequence());
    replica::Archive archive(fleet_, key(), fleet_.online());
    replica::Chain chain(archive, appender_->head());
    must(replica::rebuild(setup_.disk(), path, chain, setup_.options().progress));
    sql::Connection database = must(open_database(setup_.disk(), path, volume_id(key())));
    BackendSet holders;
    must(replica::write_snapshot(database, chain.head(), {}, archive, holders));
  }

  static std::string label_of(Volume& volume) {
    return volume.attributes().get_xattr(kRootInode, kLabel).value_or("none");
  }

 private:
  static constexpr const char* kLabel = "user.label";

  [[nodiscard]] const Key& key() const { return setup_.options().key; }

  const SimSetup& setup_;
  Fleet fleet_;
  std::optional<replica::Appender> appender_;
};

}  // namespace strewfs::test
