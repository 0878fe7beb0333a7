#include "fs/keeper/compactor.h"

#include <algorithm>

#include <array>
#include "base/time_text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kAtOnce = 1024;

// Dead bytes that may lie between live ones, in hundredths of those.
constexpr std::uint64_t kSlack = 15;
constexpr std::uint64_t kSlackWhenEager = 5;

constexpr std::size_t kTinyPacksWorthMerging = 256;
constexpr std::size_t kTinyPacksWorthMergingWhenEager = 8;

// A run of Rewriter::kLongestRun bytes in more pieces than this reads slowly.
constexpr std::size_t kMostPieces = 32;
constexpr Duration kDefragmentAfter = 10min;

}  // namespace

std::uint64_t Compactor::emergency_room() const {
  if (shop_.is_blocked()) return 0;
  Admission& admission = shop_.store.admission();
  const std::uint64_t free = admission.free_bytes();
  const std::uint64_t all = shop_.store.placer().writable_if({.keeps_headroom = false}).value_or(0);
  return free + (excess(all, free + admission.unsaved_bytes()) / 4 * 3);
}

// A copy takes new space at once, and the old pack stays for keep_history. So copies must leave
// writers enough room, or they would cost the history. That matters most where the deleted files
// are recent, as those may still be wanted back.
std::uint64_t Compactor::room_for_copies(const Usage& usage, bool is_recent) const {
  if (shop_.settings.keep_history == 0s) return emergency_room();
  if (shop_.is_blocked()) return 0;
  const std::uint64_t stored = usage.live_bytes() + usage.dead_bytes();
  return excess(shop_.store.admission().free_bytes(), is_recent ? stored : stored / 10);
}

Result<std::vector<PackId>> Compactor::choose_packs() {
  const Usage usage = TRY(shop_.catalog.usage());
  std::uint64_t waste = usage.dead_bytes() - usage.unused_bytes();
  std::uint64_t slack = usage.live_bytes() / 100 * (shop_.eager ? kSlackWhenEager : kSlack);
  if (!shop_.eager) slack = std::max(slack, kMiB);
  if (shop_.store.admission().free_bytes() < usage.live_bytes() / 10) slack = 0;

  const std::int64_t recent = shop_.history_from().seconds;
  const std::array room{room_for_copies(usage, false), room_for_copies(usage, true)};
  std::uint64_t copied = 0;
  std::vector<PackId> chosen;
  const auto add = [&](const Inventory::Fill& fill) -> Result<bool> {
    const std::uint64_t bytes = std::min(fill.referenced, fill.size);
    const bool has_history = bytes < fill.size && fill.changed > recent;
    if (copied + bytes > room.at(has_history ? 1 : 0) || packs_.holds(fill.pack)) return false;
    const std::optional<Pack> pack = TRY(shop_.find<Pack>({fill.pack}));
    if (!pack || shop_.is_too_young(*pack)) return false;
    chosen.push_back(fill.pack);
    copied += bytes;
    return true;
  };

  if (waste > slack) {
    for (const Inventory::Fill& fill : TRY(shop_.inventory.sparse_packs(kAtOnce))) {
      if (waste <= slack) break;
      if (TRY(add(fill))) waste = excess(waste, fill.size - fill.referenced);
    }
    if (!chosen.empty()) return chosen;
  }
  const std::size_t enough = shop_.eager ? kTinyPacksWorthMergingWhenEager : kTinyPacksWorthMerging;
  const std::vector<Inventory::Fill> tiny = TRY(shop_.inventory.tiny_packs(kAtOnce));
  if (tiny.size() < enough) return chosen;
  for (const Inventory::Fill& fill : tiny) TRY(add(fill));
  if (chosen.size() < enough) chosen.clear();
  return chosen;
}

Status Compactor::empty(PackId pack, Rewriter& rewriter) {
  for (Extent::Key after{0, 0};;) {
    const std::vector<Extent> extents = TRY(shop_.inventory.extents_in(pack, after, kAtOnce));
    if (extents.empty()) return {};
    for (const Extent& extent : extents) {
      for (std::uint64_t at = extent.start(); at < extent.end;) {
        const Extent piece =
            extent.clipped(at, at + std::min(Rewriter::kLongestRun, extent.end - at));
        TRY(rewriter.rewrite({&piece, 1}));
        at = piece.end;
      }
    }
    after = extents.back().key();
  }
}

Status Compactor::evacuate(PackId pack) {
  Rewriter rewriter(shop_);
  const Status emptied = empty(pack, rewriter);
  TRY(rewriter.finish());
  TRY(emptied);
  ++compacted_packs_;
  return shop_.commit();
}

Result<bool> Compactor::work() {
  const std::vector<PackId> packs = TRY(choose_packs());
  if (packs.empty() && TRY(shop_.inventory.chores(Chore::Kind::defragment, 0, 1)).empty()) {
    return false;
  }
  const std::optional<Custody::Hold> reserved = TRY(shop_.reserve(subject_of(Duty::compacting)));
  if (!reserved) return false;
  Rewriter rewriter(shop_);
  Result<bool> worked = packs.empty() ? defragment_files(rewriter) : true;
  for (const PackId pack : packs) {
    if (!shop_.has_time() || !worked) break;
    // Also on success: one that a busy file keeps alive is not copied again and again.
    packs_.add(pack);
    if (const Status emptied = empty(pack, rewriter)) {
      ++compacted_packs_;
    } else {
      worked = Failure(emptied.error().within(fmt::format("cannot compact pack {}", pack)));
    }
  }
  TRY(rewriter.finish());
  return worked;
}

Result<bool> Compactor::defragment_files(Rewriter& rewriter) {
  defragment_room_ = room_for_copies(TRY(shop_.catalog.usage()), true);
  if (defragment_room_ < Rewriter::kLongestRun) return false;
  const Timestamp quiet = earlier_by(Timestamp::now(), kDefragmentAfter);
  const auto chores = TRY(shop_.inventory.chores(Chore::Kind::defragment, files_after_, kAtOnce));
  for (const Chore& chore : chores) {
    const std::optional<Inode> file = TRY(shop_.find<Inode>({chore.subject}));
    const bool busy = file && file->ctime > quiet && file->ctime <= Timestamp::now();
    if (files_.holds(chore.subject) || (busy && !shop_.eager)) continue;
    const Status done = defragment(chore, rewriter);
    if (done) return true;
    files_.add(chore.subject);
    return Failure(done.error().within(fmt::format("cannot defragment inode {}", chore.subject)));
  }
  files_after_ = chores.size() == kAtOnce ? chores.back().subject : 0;
  return false;
}

Status Compactor::defragment(const Chore& chore, Rewriter& rewriter) {
  auto& [file, offset] = resume_;
  if (file != chore.subject) resume_ = {chore.subject, 0};
  for (bool more = true; more;) {
    if (!shop_.has_time() || defragment_room_ < Rewriter::kLongestRun) return {};
    // From the next data on, up to a hole.
    std::vector<Extent> run;
    TRY(shop_.catalog.read([&](const View& view) {
      return view.scan<Extent>({file, offset}, [&](const Extent& extent) {
        if (!run.empty() && extent.start() != run.back().end) return false;
        const std::uint64_t start =
            run.empty() ? std::max(offset, extent.start()) : run.front().start();
        const std::uint64_t limit = start + Rewriter::kLongestRun;
        run.push_back(extent.clipped(start, limit));
        return run.back().end < limit;
      });
    }));
    more = !run.empty();
    if (run.size() > kMostPieces) {
      TRY(rewriter.rewrite(run));
      defragment_room_ -= Rewriter::kLongestRun;
    }
    if (more) offset = run.back().end;
  }
  resume_ = {};
  if (shop_.eager) files_.add(chore.subject);  // A file that is being written would never be done.
  return shop_.change([&](Transaction& transaction) {
    transaction.erase(chore);
    return Status{};
  });
}

}  // namespace strewfs
