#include "catalog/replica/writer.h"

namespace strewfs::replica {

void Unshipped::add(const Log::Addition& addition) {
  if (addition.commit <= removed_) return;
  totals_.bytes += addition.bytes;
  totals_.data_bytes += addition.data_bytes;
  // Only the oldest has its age shown, so a long queue need not keep them apart.
  constexpr std::size_t kMostKeptApart = 1024;
  if (additions_.size() < kMostKeptApart) {
    additions_.push_back(addition);
    return;
  }
  additions_.back().commit = addition.commit;
  additions_.back().bytes += addition.bytes;
  additions_.back().data_bytes += addition.data_bytes;
}

void Unshipped::remove_through(std::uint64_t commit) {
  removed_ = commit;
  for (; !additions_.empty() && additions_.front().commit <= commit; additions_.pop_front()) {
    totals_.bytes -= additions_.front().bytes;
    totals_.data_bytes -= additions_.front().data_bytes;
  }
}

Log::Backlog Unshipped::backlog() const {
  Log::Backlog backlog = totals_;
  if (!additions_.empty()) backlog.oldest = additions_.front().since;
  return backlog;
}

Result<Audit> audit_heard(Fleet& fleet, const Key& volume_key, const Head& head,
                          const Membership& membership, const AuditOptions& options,
                          const std::stop_token& stop) {
  Archive archive(fleet, volume_key, fleet.responsive(), stop);
  Chain chain(archive, head);
  Audit found = TRY(audit(chain, membership, options));
  std::erase_if(found.complete,
                [heard = archive.heard()](BackendId id) { return !heard.contains(id); });
  return found;
}

Result<Audit> catch_up(Fleet& fleet, const Key& volume_key, const Head& head,
                       const Membership& wanted, bool read_copies, const std::stop_token& stop) {
  Audit found = TRY(audit_heard(fleet, volume_key, head, wanted,
                                {.read_copies = read_copies, .mend = true}, stop));
  if (wanted.is_quorum(found.complete)) return found;
  return fail(Fault::unreachable,
              "the config asks for the catalog on {} backends, and too few take it{}",
              wanted.quorum, fleet.describe_problems());
}

}  // namespace strewfs::replica
