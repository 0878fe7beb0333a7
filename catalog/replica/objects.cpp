#include "catalog/replica/objects.h"

#include <charconv>

#include "base/buffer.h"
#include "base/compression.h"
#include "base/wire.h"

namespace strewfs::replica {

Payload Payload::pack(const std::vector<std::string>& changesets) {
  const std::string plain = wire::encode(changesets);
  Buffer frame(compress_bound(plain.size()));
  const std::optional<std::size_t> size = compress(bytes_of(plain), frame.bytes());
  require(size.has_value(), "zstd to keep within its bound");
  return {plain.size(), std::string(text_of(frame.bytes().first(*size)))};
}

Result<std::vector<std::string>> Payload::unpack() const {
  if (size > kLargestObject) return fail(Fault::corrupt, "its contents are impossibly large");
  Buffer plain(size);
  TRY(decompress(bytes_of(frame), plain.bytes()));
  return wire::decode<std::vector<std::string>>(plain.bytes());
}

std::string Snapshot::name() const {
  return fmt::format("{}/{:x}-{:x}", kSnapshotsFolder, head.sequence(), id);
}

std::string Snapshot::parts_folder() const {
  return fmt::format("{}/{:x}-{:x}-{:x}", kPartsFolder, head.position().epoch.number,
                     head.sequence(), id);
}

std::string Snapshot::part_name(std::uint64_t part) const {
  return fmt::format("{}/{:x}", parts_folder(), part);
}

std::string epoch_name(Epoch epoch) { return fmt::format("{:x}-{:x}", epoch.number, epoch.id); }

std::string claim_name(Epoch epoch) {
  return fmt::format("{}/{}", kClaimsFolder, epoch_name(epoch));
}

std::string epoch_folder(Epoch epoch) {
  return fmt::format("{}/{}", kLogFolder, epoch_name(epoch));
}

std::string record_folder(Position position) {
  return fmt::format("{}/{:x}", epoch_folder(position.epoch), position.sequence / kRecordsInFolder);
}

std::string record_name(Position position) {
  return fmt::format("{}/{:x}", record_folder(position), position.sequence);
}

std::optional<std::uint64_t> parse_number(std::string_view name) {
  if (name.ends_with('/')) name.remove_suffix(1);
  std::uint64_t number = 0;
  std::from_chars(name.begin(), name.end(), number, 16);
  if (fmt::format("{:x}", number) != name) return std::nullopt;
  return number;
}

std::optional<Epoch> parse_epoch(std::string_view name) {
  const std::size_t dash = name.find('-');
  if (dash == std::string_view::npos) return std::nullopt;
  const auto number = parse_number(name.substr(0, dash));
  const auto id = parse_number(name.substr(dash + 1));
  if (!number || !id) return std::nullopt;
  return Epoch{*number, *id};
}

std::optional<std::uint64_t> parse_snapshot_sequence(std::string_view name) {
  const std::optional<Epoch> pair = parse_epoch(name);  // The same form: two numbers and a dash.
  return pair ? std::optional(pair->number) : std::nullopt;
}

}  // namespace strewfs::replica
