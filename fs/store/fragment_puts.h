#pragma once

#include <memory>
#include <stop_token>
#include <vector>

#include "base/heartbeat.h"
#include "catalog/rows.h"
#include "erasure/fragment.h"
#include "fs/store/placer.h"
#include "fs/store/upload_journal.h"

namespace strewfs {

// What it refers to must outlive `run`, which is safe to call from many threads.
struct FragmentPuts {
  Fleet& fleet;
  Placer& placer;
  UploadJournal& journal;
  std::uint64_t epoch = 0;
  std::shared_ptr<Heartbeat> heart;  // Beats as bytes move.

  // Stores all fragments in parallel, and enters them into `pack`. One whose backend fails or
  // stalls goes to a spare backend. Without a spare it fails and takes the others back, so that the
  // pack can be placed afresh; but it waits for a stalled backend that no safe layout can do
  // without.
  [[nodiscard]] Status run(Pack& pack, std::vector<SealedFragment> fragments, Placer::Choice choice,
                           const std::stop_token& stop) const;
};

}  // namespace strewfs
