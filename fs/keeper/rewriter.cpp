#include "fs/keeper/rewriter.h"

#include <algorithm>

#include "fs/store/blocks.h"
#include "fs/store/extent_map.h"

namespace strewfs {
namespace {

constexpr std::uint64_t kWindow = 256 * kKiB;
constexpr std::size_t kMostWindows = 80;  // More than a pack.
constexpr std::size_t kMostCopies = 65536;

// It passes Admission by, so as to work on a full volume. Its caller sees to it that there is room.
constexpr std::uint64_t kMostUnsavedBytes = 16 * kMiB;

Status remap(Transaction& transaction, std::span<const Extent> run,
             const std::vector<Extent>& copy) {
  const std::uint64_t from = run.front().start();
  const std::uint64_t to = run.back().end;
  std::vector<Extent> now = TRY(transaction.extents(run.front().inode, from, to));
  for (Extent& extent : now) extent = extent.clipped(from, to);
  if (!std::ranges::equal(now, run)) return {};
  for (const Extent& extent : copy) {
    if (!TRY(transaction.find<Pack>({extent.pack})))
      return fail(Fault::no_space, "the backends have no room for the copy");
  }
  Inode file = TRY(transaction.inode(run.front().inode));  // It ends up as it is, so it is not put.
  TRY(clear_range(transaction, file, from, to));
  for (const Extent& extent : copy) TRY(add_extent(transaction, extent));
  // The unchanged row shows in the outbox that the keeper, not the user, has emptied this pack.
  for (const Extent& extent : run) {
    if (const auto source = TRY(transaction.find<Pack>({extent.pack}))) transaction.put(*source);
  }
  return {};
}

}  // namespace

Status Rewriter::read(PackAddress address, MutableBytes out) {
  while (!out.empty()) {
    const std::uint64_t skip = address.offset % kWindow;
    const auto known = std::ranges::find_if(windows_, [&](const Window& window) {
      return window.address.pack == address.pack && window.address.offset == address.offset - skip;
    });
    if (known != windows_.end()) {
      windows_.splice(windows_.begin(), windows_, known);
    } else {
      const std::optional<Pack> pack = TRY(shop_.find<Pack>({address.pack}));
      if (!pack) return fail(Fault::not_found, "pack {} is not on the backends", address.pack);
      Window window{{address.pack, address.offset - skip}};
      window.bytes = Buffer(std::min(kWindow, excess(pack->size, window.address.offset)));
      if (!shop_.fetcher.read_undecoded(*pack, window.address.offset, window.bytes.bytes(),
                                        shop_.stop)) {
        // The damage may lie in bytes that no file needs.
        traffic_ += out.size();
        return shop_.fetcher.read_undecoded(*pack, address.offset, out, shop_.stop);
      }
      traffic_ += window.bytes.size();
      windows_.push_front(std::move(window));
      if (windows_.size() > kMostWindows) windows_.pop_back();
    }
    const Buffer& bytes = windows_.front().bytes;
    const std::size_t size = std::min(out.size(), excess(bytes.size(), skip));
    if (size == 0)
      return fail(Fault::corrupt, "an extent lies past the end of pack {}", address.pack);
    std::ranges::copy(bytes.bytes().subspan(skip, size), out.begin());
    address.offset += size;
    out = out.subspan(size);
  }
  return {};
}

Result<std::vector<Extent>> Rewriter::copy(std::span<const Extent> run, FileTarget target) {
  const Extent& first = run.front();
  const auto key = std::tuple(first.pack, first.pack_offset, first.skip, first.length, target);
  if (const auto known = copies_.find(key); run.size() == 1 && known != copies_.end()) {
    std::vector<Extent> shared = known->second;
    const std::uint64_t start = shared.front().start();
    for (Extent& extent : shared) {
      extent.inode = first.inode;
      extent.end = extent.end - start + first.start();
    }
    return shared;
  }
  Buffer bytes(run.back().end - first.start());
  TRY(read_blocks([&](PackAddress address, MutableBytes out) { return read(address, out); }, run,
                  first.start(), bytes.bytes()));
  std::vector<Extent> extents =
      shop_.store.contents().append(first.inode, first.start(), bytes.bytes(), target);
  for (const Extent& extent : extents) {
    unsaved_bytes_ += extent.packed_size();
    traffic_ += extent.packed_size();
  }
  if (copies_.size() == kMostCopies) copies_.clear();
  if (run.size() == 1) copies_[key] = extents;
  return extents;
}

Status Rewriter::rewrite(std::span<const Extent> run) {
  const std::optional<Inode> file = TRY(shop_.find<Inode>({run.front().inode}));
  if (!file) return {};
  if (unsaved_bytes_ == 0) {
    // Data that the backends cannot take would hold up every fsync.
    TRY(shop_.store.placer().choose(run.back().end - run.front().start(), 0, {}));
  }
  unmapped_.push_back({{run.begin(), run.end()}, TRY(copy(run, file->target))});
  unmapped_extents_ += run.size();

  if (unsaved_bytes_ >= kMostUnsavedBytes || unmapped_extents_ >= kMostCopies) TRY(finish());
  if (traffic_ >= 4 * kMiB) {
    shop_.rest(began_, std::exchange(traffic_, 0));
    began_ = SteadyClock::now();
  }
  return {};
}

Status Rewriter::finish() {
  const std::vector<Copied> unmapped = std::exchange(unmapped_, {});
  unmapped_extents_ = 0;
  if (std::exchange(unsaved_bytes_, 0) > 0) TRY(shop_.make_safe());
  for (const Copied& copied : unmapped) {
    TRY(shop_.change(
        [&](Transaction& transaction) { return remap(transaction, copied.run, copied.copy); }));
  }
  return {};
}

}  // namespace strewfs
