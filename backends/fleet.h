#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "backends/member.h"

namespace strewfs {

// All the backends in a volume's config. Safe to call from many threads.
class Fleet {
 public:
  Fleet(const std::vector<MemberSetup>& setups, const Key& volume_key, Duration io_timeout);

  // In the config's order. They live as long as the fleet, even if they leave it.
  [[nodiscard]] std::vector<Member*> members() const;

  // Makes these the backends. One that is online and set up as before stays the same Member, unless
  // it is named in `renew`; the others are looked at before they take their place. Nothing
  // changes unless `approve` then takes them. For one thread at a time.
  using Approve = std::function<Status(const std::vector<Member*>&)>;
  [[nodiscard]] Status reconfigure(const std::vector<MemberSetup>& setups, const std::string& renew,
                                   const Approve& approve);

  [[nodiscard]] Duration io_timeout() const { return io_timeout_; }

  // Looks at every marker now, and at the free space. False if some took longer than `patience`.
  bool check_all(Duration patience);

  // The members that are online, each id once: a copy of another's folder is not a second backend,
  // and is taken offline for good.
  [[nodiscard]] std::vector<Member*> online();

  // Those of them that are not stalled.
  [[nodiscard]] std::vector<Member*> responsive();

  // Tells it what the catalog calls an id, which finds a member whose marker is not yet read.
  void remember(BackendId id, const std::string& name);

  // Null if no member has, or may turn out to have, that id.
  [[nodiscard]] Member* find(BackendId id) const;
  [[nodiscard]] std::string name_of(BackendId id) const;

  // "\n  name: problem" for each member that is offline, stalled or takes no writes.
  [[nodiscard]] std::string describe_problems() const;

 private:
  bool check(const std::vector<Member*>& members, Duration patience) const;

  const Key volume_key_;
  const Duration io_timeout_;
  std::vector<std::unique_ptr<Member>> owned_;

  mutable std::mutex mutex_;
  std::vector<Member*> members_;
  std::map<BackendId, std::string> names_;
};

}  // namespace strewfs
