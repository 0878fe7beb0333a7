#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <stop_token>
#include <variant>
#include <vector>

#include "base/heartbeat.h"
#include "catalog/catalog.h"
#include "fs/store/spool.h"

namespace strewfs {

struct PackAddress {
  PackId pack = 0;
  std::uint64_t offset = 0;
};

// The packs whose placement is not yet in the catalog.
//
// Writers append to an open pack, in memory; there is one for each target. A sealed pack goes
// straight to the uploader, and touches the spool only if a commit or a writer cannot wait for
// that. It is forgotten once a commit has recorded its placement. Safe to call from many threads.
class Staging {
 public:
  struct Backlog {
    std::uint64_t bytes = 0;            // Not on the backends.
    std::uint64_t unspooled_bytes = 0;  // Nor in the spool.
    std::size_t packs = 0;
    std::size_t packs_in_memory = 0;
    std::size_t open_packs = 0;
    std::uint64_t placed_bytes = 0;  // On the backends, and waiting for a commit.
    std::optional<Instant> oldest;
    std::optional<Instant> open_since;
    std::optional<Error> stalled;  // Why the oldest pack whose upload failed is still here.
    Instant moved;                 // When an upload last moved bytes.
    std::uint64_t uploads = 0;     // How many have succeeded.

    [[nodiscard]] bool lacks_space() const { return stalled && stalled->fault == Fault::no_space; }
  };

  // A sealed pack on its way to the backends.
  struct Upload {
    SpooledPack pack;
    std::shared_ptr<const Buffer> memory;  // Null if it is only in the spool.
    bool spooled = false;
    int failures = 0;
  };

  // How large a pack may grow that begins with data of a target; never less than a block.
  using PackSize = std::function<std::uint64_t(FileTarget)>;

  // `spooled` is what an earlier mount left. `on_placed` is called with no lock held.
  Staging(Catalog& catalog, Spool& spool, PackSize pack_size,
          const std::vector<SpooledPack>& spooled, std::function<void()> on_placed);

  // Each block lands whole in one pack. Never waits: Admission is what slows writers.
  std::vector<PackAddress> append(std::span<const Bytes> blocks, FileTarget target);

  struct Served {};
  struct NotStaged {};
  // Fills `out`, or gives the pack's placement, or says that the catalog must know it.
  [[nodiscard]] Result<std::variant<Served, Pack, NotStaged>> read(PackAddress address,
                                                                   MutableBytes out);

  // The placement of a pack that is uploaded but not yet committed.
  [[nodiscard]] std::optional<Pack> placement(PackId pack) const;

  [[nodiscard]] Backlog backlog() const;

  // Returns when an upload ends or fails, or at `until`.
  void await_upload(std::uint64_t uploads_seen, Instant until);

  // Frees the memory of one sealed pack, by way of the spool.
  [[nodiscard]] Status evict();

  // Closes the open packs, so that they are uploaded.
  void seal();

  // The newest pack so far.
  [[nodiscard]] PackId newest() const;

  // Makes every pack up to `through` durable: it waits up to `patience` for uploads, then spools
  // the rest. Pass the result to Catalog::commit, and then to `settle`.
  [[nodiscard]] Result<SecuredPacks> secure(PackId through, Duration patience);

  // The placements up to `through` that wait for a commit.
  [[nodiscard]] std::vector<Pack> placed(PackId through) const;

  void settle(const SecuredPacks& committed);

  // Whether the placement of every pack up to `through` is committed.
  [[nodiscard]] bool settled(PackId through) const;

  // The packs that no longer grow, and that the backends do not have.
  [[nodiscard]] std::vector<PackId> waiting() const;

  // Gives up one of those, if `erase` succeeds in taking it out of the catalog. Fault::busy while
  // it is being uploaded, and Fault::exists once it has been.
  [[nodiscard]] Status drop(PackId pack, const std::function<Status()>& erase);

  // Has stalled uploads tried again, no sooner than `pause` after they failed. Waits until they
  // succeed, one fails again, or `until`. True if none is stalled any more.
  bool retry_stalled(Duration pause, Instant until);

  // The next of the oldest `window` sealed packs that is due and that no one is uploading; nothing
  // once `stop` is requested. The caller then reports it as placed or as stalled.
  std::optional<Upload> claim(std::size_t window, const std::stop_token& stop);
  [[nodiscard]] const std::shared_ptr<Heartbeat>& upload_heart() const { return upload_heart_; }
  void report_stall(PackId pack, const Error& why, Duration retry_after);
  void report_placed(Pack pack);

 private:
  struct Staged {
    SpooledPack pack;
    std::shared_ptr<Buffer> memory;  // Bytes below `pack.size` never change.
    std::uint64_t spooled = 0;
    std::uint64_t committed = 0;  // The size that the catalog's spool table has.
    Instant born;
    bool sealed = false;
    bool claimed = false;
    int failures = 0;
    Instant failed_at;
    Instant due;
    std::optional<Pack> placement;
  };

  using OpenPacks = std::map<FileTarget, Staged*>;

  Staged& pack_with_room(std::size_t size, FileTarget target);
  void seal(OpenPacks::iterator open);
  void count(const Staged& staged, int sign);
  template <typename Change>
  void update(Staged& staged, const Change& change);
  [[nodiscard]] Status spill(PackId id);
  void end_stall(PackId pack);

  Catalog& catalog_;
  Spool& spool_;
  const PackSize pack_size_;
  const std::function<void()> on_placed_;

  std::mutex spool_mutex_;  // Held while a spool file is written or removed; taken first.
  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  std::map<PackId, Staged> packs_;
  OpenPacks open_;
  PackId newest_ = 0;
  Backlog totals_;
  std::map<PackId, Error> stalls_;
  std::uint64_t failures_ = 0;
  const std::shared_ptr<Heartbeat> upload_heart_ = std::make_shared<Heartbeat>();
};

}  // namespace strewfs
