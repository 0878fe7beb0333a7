#pragma once

#include <mutex>
#include <set>
#include <stop_token>

#include "backends/fleet.h"
#include "catalog/rows.h"

namespace strewfs {

// Reads ranges of packs from the backends. It asks in parallel for just the cells that hold the
// range, and decodes around whatever is missing, offline or damaged, stripe by stripe.
// Safe to call from many threads.
class Fetcher {
 public:
  Fetcher(Fleet& fleet, Key volume_key) : fleet_(fleet), volume_key_(std::move(volume_key)) {}

  // Fills `out` with authenticated bytes, or fails with a line for each backend at fault.
  [[nodiscard]] Status read(const Pack& pack, std::uint64_t offset, MutableBytes out,
                            const std::stop_token& stop = {});

 private:
  class Fetch;

  void report_damage(const Pack& pack, int column, const Error& damage);

  Fleet& fleet_;
  const Key volume_key_;

  std::mutex mutex_;
  std::set<RandomId> reported_;
};

}  // namespace strewfs
