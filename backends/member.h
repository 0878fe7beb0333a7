#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "backends/backend.h"
#include "backends/marker.h"
#include "backends/speedometer.h"
#include "backends/vetting.h"
#include "base/clock.h"
#include "base/worker_pool.h"

namespace strewfs {

// A backend and what the config says of it.
struct MemberSetup {
  std::string name;
  std::string location;  // For messages; it holds no secret.
  std::shared_ptr<Backend> backend;
  std::optional<std::uint64_t> capacity;
  std::map<std::string, std::string> domains;
  int max_connections = 8;
  double egress_cost = 0;   // For a terabyte.
  std::string fingerprint;  // Differs if anything does that `backend` was made from, secrets aside.
  std::string folder;       // Its path with links resolved, if it is a folder on this machine.
  std::string server;       // The name of its host, if it is remote.
};

struct MemberHealth {
  bool online = false;
  Error problem;                       // Why not.
  std::optional<Error> write_problem;  // Why its last put failed.
  Instant shunned_until;               // Until then, write to it only if there is no other way.
  std::optional<DiskSpace> space;
  Instant measured;           // When `space` was taken.
  std::uint64_t outages = 0;  // How often it has gone offline.
  int reserve_spent = 0;      // How many pieces it has given up since its reserve was last filled.
};

class Guard;

// A backend as part of a volume. It is online only while it shows this volume's marker, and always
// the same one; so "not found" from a member is proof, and nothing is written to a stranger.
// Calls run on the member's own threads: one that hangs holds up no other. Safe to call from many
// threads.
class Member {
 public:
  Member(MemberSetup setup, const Key& volume_key);
  Member(const Member&) = delete;
  Member& operator=(const Member&) = delete;
  ~Member() { stop_.request_stop(); }

  [[nodiscard]] const MemberSetup& setup() const { return setup_; }
  [[nodiscard]] const std::string& name() const { return setup_.name; }

  // Zero until its marker has been read.
  [[nodiscard]] BackendId id() const;

  [[nodiscard]] MemberHealth health() const;

  // Why it is offline, stalled or takes no writes; empty if all is well.
  [[nodiscard]] std::string problem() const;

  // As last seen, without waiting. Asking has stale knowledge checked in the background.
  [[nodiscard]] bool online();

  [[nodiscard]] const std::shared_ptr<Speedometer>& speedometer() const;

  // Says that a call has waited for an answer `since` then. `doubt` also has the backend checked.
  void await_answer(Instant since);
  void doubt(Instant since);

  // How long it has neither answered nor moved a byte while a check or a doubted call waited.
  [[nodiscard]] Duration silence() const;

  // Whether that is far longer than it usually takes. It may still count as online.
  [[nodiscard]] bool stalled() const;

  // Says that a call went without progress for `timeout`. It is offline until a check succeeds, and
  // shunned by writers for longer than that call has cost.
  void report_timeout(Duration timeout, const Error& problem);

  // When one of its calls last moved bytes or was answered.
  [[nodiscard]] Instant last_progress() const;

  [[nodiscard]] Vetting& vetting() const { return vetting_; }

  // Says that its reserve is whole again.
  void note_reserve_filled();

  // Takes it offline for good.
  void banish(const Error& problem);

  // Runs `call` with the guarded backend. It may outlive the caller and even this member, so it
  // must own all that it touches. False if too many calls are waiting.
  [[nodiscard]] bool submit(std::function<void(Backend&)> call);

 private:
  MemberSetup setup_;
  std::shared_ptr<Guard> guard_;
  mutable Vetting vetting_;
  std::stop_source stop_;  // Of its checks.
  WorkerPool workers_;
};

}  // namespace strewfs
