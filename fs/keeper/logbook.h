#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <string>

#include "catalog/catalog.h"

namespace strewfs {

// What the keeper remembers of one backend. Moments are seconds since 1970, and zero for never.
struct BackendLog {
  std::string name;
  std::uint64_t watched_ms = 0;
  std::uint64_t down_ms = 0;
  std::uint64_t outage_ms = 0;  // Of the one that is going on.
  std::uint64_t outages = 0;
  std::uint64_t losses = 0;  // Outages that outlasted repair_after.

  std::int64_t scrub_began = 0;
  PackId scrubbed_through = 0;
  std::uint64_t scrubbed_bytes = 0;
  std::int64_t scrub_ended = 0;
  std::int64_t swept = 0;

  void take_scrub_of(const BackendLog& other) {
    scrub_began = other.scrub_began;
    scrubbed_through = other.scrubbed_through;
    scrubbed_bytes = other.scrubbed_bytes;
    scrub_ended = other.scrub_ended;
  }

  static auto fields(auto& self) {
    return std::tie(self.name, self.watched_ms, self.down_ms, self.outage_ms, self.outages,
                    self.losses, self.scrub_began, self.scrubbed_through, self.scrubbed_bytes,
                    self.scrub_ended, self.swept);
  }
};

// Those logs, by name. They are kept in a file, and join the catalog's changes when there are some,
// so that an idle mount stores nothing and a new machine still starts from them. Losing them costs
// no data. Safe to call from many threads.
class Logbook {
 public:
  Logbook(Disk& disk, std::string path, Catalog& catalog);

  [[nodiscard]] BackendLog of(const std::string& name) const;
  void update(const std::string& name, const std::function<void(BackendLog&)>& change);

  [[nodiscard]] Status save_locally();

  // Takes over how far another machine has scrubbed, by the catalog.
  [[nodiscard]] Status adopt_scrubs();

  // Puts them into the open batch. In a cluster that fails except on the machine that scrubs.
  [[nodiscard]] Status save_in_catalog();

 private:
  void adopt(Bytes encoded);
  [[nodiscard]] std::string encoded() const;

  Disk& disk_;
  const std::string path_;
  Catalog& catalog_;

  std::mutex saving_;
  mutable std::mutex mutex_;
  std::map<std::string, BackendLog> logs_;
};

}  // namespace strewfs
