#pragma once

#include <deque>

#include "catalog/log.h"

namespace strewfs::replica {

// The commits that no stored record has yet. For one thread at a time.
class Unshipped {
 public:
  void add(const Log::Addition& addition);
  void remove_through(std::uint64_t commit);
  [[nodiscard]] Log::Backlog backlog() const;

 private:
  std::deque<Log::Addition> additions_;
  Log::Backlog totals_;
  std::uint64_t removed_ = 0;
};

}  // namespace strewfs::replica
