#pragma once

#include <map>
#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "backends/fleet.h"
#include "base/wire.h"
#include "catalog/head.h"

namespace strewfs::replica {

// An authenticated object.
struct Object {
  std::string sealed;
  std::string plain;

  template <typename T>
  [[nodiscard]] Result<T> as() const {
    return wire::decode<T>(bytes_of(plain));
  }
};

// The catalog's objects on a set of backends, for the length of one task. It remembers who failed
// to answer, because their silence proves nothing. For one thread at a time.
class Archive {
 public:
  // For each name in a folder, the backends that list it, and the size that each gives.
  using Listing = std::map<std::string, std::map<Member*, std::uint64_t>>;

  Archive(Fleet& fleet, Key volume_key, std::vector<Member*> members, std::stop_token stop = {})
      : fleet_(&fleet),
        key_(std::move(volume_key)),
        members_(std::move(members)),
        stop_(std::move(stop)) {}

  [[nodiscard]] Fleet& fleet() const { return *fleet_; }
  [[nodiscard]] const Key& key() const { return key_; }
  [[nodiscard]] const std::stop_token& stop() const { return stop_; }
  [[nodiscard]] bool abandoned() const { return stop_.stop_requested(); }

  // Those that have answered everything so far.
  [[nodiscard]] BackendSet heard() const;

  // Those of its members that are among `ids`.
  [[nodiscard]] std::vector<Member*> members_among(const BackendSet& ids) const;

  // Has `fetch` try these first.
  void prefer(const BackendSet& ids) { preferred_ = ids; }
  [[nodiscard]] const BackendSet& preferred() const { return preferred_; }

  [[nodiscard]] Listing list(const std::string& folder);

  // For each name, the first good copy. Fault::not_found if no backend has it, Fault::corrupt if
  // those that do have bad copies, Fault::newer if a later version wrote it.
  [[nodiscard]] std::vector<Result<Object>> fetch(const std::vector<std::string>& names,
                                                  const std::vector<Member*>& from = {});
  [[nodiscard]] Result<Object> fetch(const std::string& name,
                                     const std::vector<Member*>& from = {});

  // As `fetch`, where a missing or bad copy is to be expected: a write may have been cut short.
  [[nodiscard]] Result<std::optional<Object>> fetch_if_whole(const std::string& name);

  [[nodiscard]] std::string seal(const std::string& name, const std::string& plain) const;

  // Stores on all at once, and returns those that took it.
  BackendSet store(const std::string& name, std::string sealed, const std::vector<Member*>& on);

 private:
  void note_failure(Member* member, const Error& error);

  Fleet* fleet_;
  Key key_;
  std::vector<Member*> members_;
  std::stop_token stop_;
  BackendSet preferred_;
  BackendSet doubted_;
};

// Reads and authenticates one object from one backend.
[[nodiscard]] Result<Object> read_object(Backend& backend, const Key& volume_key,
                                         const std::string& name, const std::stop_token& stop);

BackendSet ids_of(const std::vector<Member*>& members);

}  // namespace strewfs::replica
