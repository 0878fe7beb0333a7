#include "base/envelope.h"
#include "base/wire.h"
#include "catalog/changeset.h"
#include "catalog/replica/objects.h"
#include "erasure/fragment.h"
#include "tests/fuzz/targets.h"

namespace strewfs::test::fuzz {
namespace {

// What is accepted must keep its meaning when it is written again.
template <typename T>
bool decodes(std::string_view input) {
  const Result<T> value = wire::decode<T>(bytes_of(input));
  if (!value) return false;
  const std::string again = wire::encode(*value);
  const Result<T> same = wire::decode<T>(bytes_of(again));
  require(same && wire::encode(*same) == again, "an encoding to be stable");
  return true;
}

bool try_envelope(std::string_view input) {
  const Result<std::string> plain = open_envelope({}, "name", bytes_of(input));
  require(!plain || *plain == "plain", "no forgery to open");
  return plain.has_value();
}

bool try_fragment_header(std::string_view input) {
  const std::string sealed = seal_envelope({}, "fragment", bytes_of(input));
  return open_fragment_header({}, bytes_of(sealed)).has_value();
}

bool try_changeset(std::string_view input) {
  const Result<Batch> batch = decode_batch(bytes_of(input));
  if (!batch) return false;
  require(decode_batch(bytes_of(encode_batch(*batch))).has_value(), "a changeset to be stable");
  return true;
}

bool try_record(std::string_view input) {
  const Result<replica::Record> record = wire::decode<replica::Record>(bytes_of(input));
  if (!record) return false;
  const BackendSet replicas = record->header.membership.ids();
  std::ignore = record->header.is_quorum(replicas);
  std::ignore = record->header.meets_every_quorum(replicas);
  const auto changesets = record->payload.unpack();
  return changesets && std::ranges::all_of(*changesets, try_changeset);
}

bool try_small_object(std::string_view input) {
  return decodes<replica::Claim>(input) || decodes<replica::Snapshot>(input) ||
         decodes<BackendId>(input);
}

bool try_name(std::string_view input) {
  const std::optional<Epoch> epoch = replica::parse_epoch(input);
  require(epoch.has_value() == replica::parse_snapshot_sequence(input).has_value(), "one form");
  return ObjectName::parse(std::string(input)) || replica::parse_number(input) || epoch;
}

Pack sample_pack() {
  return {.id = 4097, .size = 9, .code = CodeSpec::best_for(3, 5), .fragments = {{.epoch = 2}}};
}

std::string sample_changeset() {
  Batch batch;
  batch.cuts[2] = 100;
  batch.put(Inode{.id = 2, .mode = S_IFREG, .symlink = "target"});
  batch.put(Entry{1, "name", 2, 3});
  batch.put(Extent{2, 100, 50, 4097});
  batch.put(Xattr{2, "user.a", "b"});
  batch.put(sample_pack());
  batch.put(Note{"note", "value"});
  return encode_batch(batch);
}

}  // namespace

std::vector<Target> stored_targets() {
  const RecordHeader header{.position = {{1, 2}, 3}, .membership = {{{7, {"home"}}, {9}}, 2}};
  return {
      {"envelope", try_envelope, {seal_envelope({}, "name", bytes_of("plain"))}},
      {"fragment_header", try_fragment_header, {wire::encode(FragmentHeader{.pack = 300})}},
      {"changeset", try_changeset, {sample_changeset()}},
      {"record",
       try_record,
       {wire::encode(replica::Record{header, replica::Payload::pack({sample_changeset()})})}},
      {"small_object",
       try_small_object,
       {wire::encode(replica::Claim{{"host", "/state"}}), wire::encode(replica::Snapshot{{header}}),
        wire::encode(BackendId{INT64_MAX})}},
      {"object_name", try_name, {sample_pack().object(0), "1f-abc", "3ff/"}},
  };
}

}  // namespace strewfs::test::fuzz
