#include "fs/store/staging.h"

#include <algorithm>
#include <ranges>

#include "base/checksum.h"
#include "base/log.h"
#include "base/text.h"

namespace strewfs {
namespace {

// Checksums the caller's bytes, not our copy, so that the copy is covered too.
void add_to_checksums(SpooledPack& pack, Bytes bytes) {
  while (!bytes.empty()) {
    const std::uint64_t filled = pack.size % Pack::kSliceSize;
    const std::size_t size = std::min(bytes.size(), Pack::kSliceSize - filled);
    if (filled == 0) pack.checksums.push_back(0);
    pack.checksums.back() = crc32c(bytes.first(size), pack.checksums.back());
    pack.size += size;
    bytes = bytes.subspan(size);
  }
}

}  // namespace

Staging::Staging(Catalog& catalog, Spool& spool, PackSize pack_size,
                 const std::vector<SpooledPack>& spooled, std::function<void()> on_placed)
    : catalog_(catalog),
      spool_(spool),
      pack_size_(std::move(pack_size)),
      on_placed_(std::move(on_placed)) {
  for (const SpooledPack& pack : spooled) {
    packs_[pack.id] = {.pack = pack,
                       .spooled = pack.size,
                       .committed = pack.size,
                       .born = SteadyClock::now(),
                       .sealed = true};
    count(packs_[pack.id], 1);
    newest_ = std::max(newest_, pack.id);
  }
}

void Staging::count(const Staged& staged, int sign) {
  const auto add = [sign](std::uint64_t& total, std::uint64_t amount) {
    total = sign > 0 ? total + amount : total - amount;
  };
  if (staged.placement) {
    add(totals_.placed_bytes, staged.pack.size);
    return;
  }
  add(totals_.bytes, staged.pack.size);
  add(totals_.unspooled_bytes, staged.pack.size - staged.spooled);
  add(totals_.packs, 1);
  add(totals_.packs_in_memory, staged.memory ? 1 : 0);
}

template <typename Change>
void Staging::update(Staged& staged, const Change& change) {
  count(staged, -1);
  change();
  count(staged, 1);
}

Staging::Staged& Staging::pack_with_room(std::size_t size, FileTarget target) {
  // Each takes a pack's memory. Further targets share one, which then has the strictest of them.
  constexpr std::size_t kMostOpenPacks = 3;
  auto open = open_.find(target);
  if (open == open_.end() && open_.size() == kMostOpenPacks) open = std::prev(open_.end());
  if (open != open_.end()) {
    if (open->second->pack.size + size <= open->second->memory->size()) return *open->second;
    seal(open);
  }
  newest_ = catalog_.new_id(IdSeries::packs);
  Staged& staged = packs_[newest_] = {.pack = {.id = newest_},
                                      .memory = std::make_shared<Buffer>(pack_size_(target)),
                                      .born = SteadyClock::now()};
  require(size > 0 && size <= staged.memory->size(), "a block that fits a pack");
  count(staged, 1);
  open_[target] = &staged;
  return staged;
}

void Staging::seal(OpenPacks::iterator open) {
  open->second->sealed = true;
  open_.erase(open);
  changed_.notify_all();
}

std::vector<PackAddress> Staging::append(std::span<const Bytes> blocks, FileTarget target) {
  std::vector<PackAddress> addresses;
  addresses.reserve(blocks.size());
  const std::scoped_lock lock(mutex_);
  for (const Bytes block : blocks) {
    Staged& staged = pack_with_room(block.size(), target);
    staged.pack.target.add(target);
    addresses.push_back({staged.pack.id, staged.pack.size});
    // The ranges::copy of g++ 12 is a plain loop.
    std::copy_n(block.data(), block.size(), staged.memory->data() + staged.pack.size);
    update(staged, [&] { add_to_checksums(staged.pack, block); });
  }
  return addresses;
}

Result<std::variant<Staging::Served, Pack, Staging::NotStaged>> Staging::read(PackAddress address,
                                                                              MutableBytes out) {
  std::unique_lock lock(mutex_);
  auto found = packs_.find(address.pack);
  if (found == packs_.end()) return NotStaged{};
  const Staged& staged = found->second;
  if (staged.placement) return *staged.placement;
  if (address.offset + out.size() > staged.pack.size) {
    return fail(Fault::corrupt, "the catalog names bytes past the end of pack {}", address.pack);
  }
  if (const std::shared_ptr<const Buffer> memory = staged.memory) {
    lock.unlock();
    std::copy_n(&memory->bytes()[address.offset], out.size(), out.data());
    return Served{};
  }
  const SpooledPack pack = staged.pack;
  lock.unlock();
  const Status spooled = spool_.read(pack, address.offset, out);
  if (spooled) return Served{};
  // It may have been uploaded and removed meanwhile.
  lock.lock();
  found = packs_.find(address.pack);
  if (found == packs_.end()) return NotStaged{};
  if (const std::optional<Pack>& placed = found->second.placement) return *placed;
  return Failure(spooled.error());
}

std::optional<Pack> Staging::placement(PackId pack) const {
  const std::scoped_lock lock(mutex_);
  const auto found = packs_.find(pack);
  return found != packs_.end() ? found->second.placement : std::nullopt;
}

Staging::Backlog Staging::backlog() const {
  const std::scoped_lock lock(mutex_);
  Backlog backlog = totals_;
  backlog.moved = upload_heart_->last();
  if (!stalls_.empty()) backlog.stalled = stalls_.begin()->second;
  if (!packs_.empty()) backlog.oldest = packs_.begin()->second.born;
  backlog.open_packs = open_.size();
  for (const Staged* open : std::views::values(open_)) {
    backlog.open_since = std::min(open->born, backlog.open_since.value_or(open->born));
  }
  return backlog;
}

void Staging::await_upload(std::uint64_t uploads_seen, Instant until) {
  std::unique_lock lock(mutex_);
  const std::size_t stalls = stalls_.size();
  changed_.wait_until(lock, until,
                      [&] { return totals_.uploads != uploads_seen || stalls_.size() != stalls; });
}

Status Staging::spill(PackId id) {
  const std::scoped_lock writing(spool_mutex_);
  std::unique_lock lock(mutex_);
  const auto found = packs_.find(id);
  if (found == packs_.end()) return {};
  Staged& staged = found->second;  // Only `settle` erases, and it waits for spool_mutex_.
  const std::uint64_t from = staged.spooled;
  const std::uint64_t to = staged.pack.size;
  if (staged.placement || from == to) return {};
  const std::shared_ptr<const Buffer> memory = staged.memory;
  lock.unlock();
  TRY(spool_.write(id, from, memory->bytes().subspan(from, to - from)));
  lock.lock();
  update(staged, [&] { staged.spooled = to; });
  return {};
}

Status Staging::evict() {
  // The newest, since the oldest are the next to be uploaded.
  std::unique_lock lock(mutex_);
  const auto newest_first = std::views::reverse(packs_);
  const auto victim = std::ranges::find_if(
      newest_first, [](const auto& entry) { return entry.second.sealed && entry.second.memory; });
  if (victim == newest_first.end()) return {};
  const PackId id = victim->first;
  lock.unlock();
  TRY(spill(id));
  lock.lock();
  if (const auto found = packs_.find(id); found != packs_.end()) {
    update(found->second, [&] { found->second.memory.reset(); });
  }
  return {};
}

void Staging::seal() {
  const std::scoped_lock lock(mutex_);
  while (!open_.empty()) seal(open_.begin());
}

PackId Staging::newest() const {
  const std::scoped_lock lock(mutex_);
  return newest_;
}

Result<SecuredPacks> Staging::secure(PackId through, Duration patience) {
  const auto covered = [&] {
    return std::ranges::subrange(packs_.begin(), packs_.upper_bound(through)) | std::views::values;
  };
  const auto at_risk = [](const Staged& staged) {
    return !staged.placement && staged.spooled < staged.pack.size;
  };
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, patience, [&] {
    return !stalls_.empty() || std::ranges::none_of(covered(), [&](const Staged& staged) {
      return staged.sealed && at_risk(staged);
    });
  });

  // The open pack goes on growing, so note each size with its checksums before spooling it.
  std::vector<SpooledPack> wanted;
  for (const Staged& staged : covered()) {
    if (!staged.placement && staged.committed < staged.pack.size) wanted.push_back(staged.pack);
  }
  lock.unlock();
  for (const SpooledPack& pack : wanted) TRY(spill(pack.id));

  SecuredPacks secured{.placed = placed(through)};
  for (SpooledPack& pack : wanted) {
    if (!std::ranges::binary_search(secured.placed, pack.id, {}, &Pack::id)) {
      secured.spooled.push_back(std::move(pack));
    }
  }
  return secured;
}

std::vector<Pack> Staging::placed(PackId through) const {
  std::vector<Pack> found;
  const std::scoped_lock lock(mutex_);
  for (const auto& [id, staged] : packs_) {
    if (id > through || totals_.placed_bytes == 0) break;
    if (staged.placement) found.push_back(*staged.placement);
  }
  return found;
}

void Staging::settle(const SecuredPacks& committed) {
  const std::scoped_lock writing(spool_mutex_);
  std::vector<const Pack*> spooled;
  {
    const std::scoped_lock lock(mutex_);
    for (const SpooledPack& pack : committed.spooled) packs_.at(pack.id).committed = pack.size;
    for (const Pack& pack : committed.placed) {
      const Staged& staged = packs_.at(pack.id);
      if (staged.spooled > 0) spooled.push_back(&pack);
      count(staged, -1);
      packs_.erase(pack.id);
    }
  }
  for (const Pack* pack : spooled) {
    if (!pack->lost_slices.empty()) {
      if (const auto kept = spool_.set_aside(pack->id)) {
        log::warning("the damaged pack is kept as {}", quote(*kept));
      }
    } else if (const Status removed = spool_.remove(pack->id); !removed) {
      log::warning("{}; the next mount tries again", removed.error().message);
    }
  }
}

bool Staging::settled(PackId through) const {
  const std::scoped_lock lock(mutex_);
  return packs_.empty() || packs_.begin()->first > through;
}

std::vector<PackId> Staging::waiting() const {
  std::vector<PackId> ids;
  const std::scoped_lock lock(mutex_);
  for (const auto& [id, staged] : packs_) {
    if (staged.sealed && !staged.placement) ids.push_back(id);
  }
  return ids;
}

Status Staging::drop(PackId pack, const std::function<Status()>& erase) {
  const std::scoped_lock writing(spool_mutex_);
  std::unique_lock lock(mutex_);
  const auto found = packs_.find(pack);
  if (found == packs_.end() || found->second.placement) return fail(Fault::exists, "it is stored");
  Staged& staged = found->second;
  if (std::exchange(staged.claimed, true)) return fail(Fault::busy, "it is being uploaded");

  lock.unlock();
  Status erased = erase();
  lock.lock();
  staged.claimed = false;
  if (erased) {
    count(staged, -1);
    packs_.erase(found);
    end_stall(pack);
  }
  changed_.notify_all();
  lock.unlock();
  TRY(erased);
  std::ignore = spool_.remove(pack);  // The next mount removes what stays.
  return {};
}

bool Staging::retry_stalled(Duration pause, Instant until) {
  std::unique_lock lock(mutex_);
  Instant first_due = Instant::max();
  for (const PackId id : std::views::keys(stalls_)) {
    Staged& staged = packs_.at(id);
    staged.due = std::min(staged.due, staged.failed_at + pause);
    first_due = std::min(first_due, staged.due);
  }
  changed_.notify_all();
  if (first_due > until) return stalls_.empty();
  const std::uint64_t failures = failures_;
  changed_.wait_until(lock, until, [&] { return stalls_.empty() || failures_ != failures; });
  return stalls_.empty();
}

std::optional<Staging::Upload> Staging::claim(std::size_t window, const std::stop_token& stop) {
  const std::stop_callback wake(stop, [this] {
    const std::scoped_lock waiting(mutex_);
    changed_.notify_all();
  });
  std::unique_lock lock(mutex_);
  while (!stop.stop_requested()) {
    // While the oldest does not fit, the others would only take its room and be refused in turn.
    const bool is_full = !stalls_.empty() && stalls_.begin()->second.fault == Fault::no_space;
    std::size_t left = is_full ? 1 : window;
    Instant next_due = SteadyClock::now() + std::chrono::hours(1);
    for (auto& [id, staged] : packs_) {
      if (!staged.sealed || staged.placement) continue;
      if (left-- == 0) break;
      if (staged.claimed) continue;
      if (staged.due <= SteadyClock::now()) {
        staged.claimed = true;
        return Upload{staged.pack, staged.memory, staged.spooled > 0, staged.failures};
      }
      next_due = std::min(next_due, staged.due);
    }
    changed_.wait_until(lock, next_due);
  }
  return std::nullopt;
}

void Staging::report_stall(PackId pack, const Error& why, Duration retry_after) {
  const std::scoped_lock lock(mutex_);
  if (stalls_.empty()) log::error("{}", why.message);
  stalls_[pack] = why;
  Staged& staged = packs_.at(pack);
  staged.claimed = false;
  ++staged.failures;
  staged.failed_at = SteadyClock::now();
  staged.due = staged.failed_at + retry_after;
  ++failures_;
  changed_.notify_all();
}

// What held this pack up may have held up the others too, so they need not wait any longer.
void Staging::end_stall(PackId pack) {
  if (stalls_.erase(pack) == 0) return;
  for (const PackId id : std::views::keys(stalls_)) packs_.at(id).due = {};
  if (stalls_.empty()) log::info("data is reaching the backends again");
}

void Staging::report_placed(Pack pack) {
  {
    const std::scoped_lock lock(mutex_);
    Staged& staged = packs_.at(pack.id);
    update(staged, [&] {
      staged.placement = std::move(pack);
      staged.memory.reset();
    });
    end_stall(staged.pack.id);
    ++totals_.uploads;
  }
  changed_.notify_all();
  on_placed_();
}

}  // namespace strewfs
