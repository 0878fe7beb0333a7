#include "backends/sftp/listing.h"

#include <deque>

#include "base/text.h"

namespace strewfs::sftp {
namespace {

// OpenSSH gives a hundred names a reply, so up to 1,100 take one round trip.
constexpr std::size_t kReadsAtOnce = 24;
constexpr std::uint64_t kLargestListing = 256 * kMiB;

Result<Entries> read_entries(Session& session, const std::string& path, const Handle& folder) {
  Entries entries;
  std::uint64_t memory = 0;
  std::deque<Pending> reads;
  bool ended = false;
  for (; !ended || !reads.empty(); reads.pop_front()) {
    if (!ended && reads.size() <= kReadsAtOnce / 2) {
      for (std::size_t i = 0; i < kReadsAtOnce; ++i) {
        reads.push_back(session.send(Request::read_folder(folder.id())));
      }
    }
    Answer<Entries> some = TRY(reads.front().get<Entries>());
    if (!some) {
      // Some servers take it amiss to be asked on past the end.
      if (ended || some.error().code == Refusal::Code::end_of_file) {
        ended = true;
        continue;
      }
      return refused("list", path, some.error());
    }
    memory += kKiB;  // So that replies without names come to an end too.
    for (Entry& entry : *some) {
      memory += sizeof entry + entry.name.size();
      if (entry.name != "." && entry.name != "..") entries.push_back(std::move(entry));
    }
    if (memory > kLargestListing) {
      return fail(Fault::failed, "{} on the SFTP server holds too many names; check the path",
                  quote(path));
    }
  }
  return entries;
}

}  // namespace

Result<std::vector<Listed>> read_listing(Session& session, const std::string& path,
                                         Pending opening) {
  Answer<Opened> opened = TRY(opening.get<Opened>());
  if (!opened && opened.error().is_missing()) return {};
  if (!opened) return refused("list", path, opened.error());

  std::vector<Listed> names;
  for (auto& [name, attributes] :
       TRY(read_entries(session, path, Handle(session, std::move(*opened))))) {
    if (name.empty() || name.contains('/')) return session.protest("an impossible file name");
    using enum Attributes::Kind;
    if (attributes.kind != folder && (attributes.kind != other || !attributes.size)) {
      // A link, or an entry that says too little. One that leads nowhere counts as an empty file.
      const std::string full = path + "/" + name;
      const Answer<Attributes> target = TRY(session.ask<Attributes>(Request::stat(full)));
      if (!target && !target.error().is_missing()) return refused("list", full, target.error());
      attributes = target.value_or(Attributes{});
    }
    names.push_back(attributes.kind == folder ? Listed{name + "/"}
                                              : Listed{name, attributes.size.value_or(0)});
  }
  return names;
}

}  // namespace strewfs::sftp
