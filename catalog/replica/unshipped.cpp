#include "catalog/replica/unshipped.h"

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

}  // namespace strewfs::replica
