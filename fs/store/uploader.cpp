#include "fs/store/uploader.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/log.h"
#include "base/pause.h"
#include "base/units.h"
#include "fs/store/fragment_puts.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// One encodes while the others wait for their backends.
constexpr int kThreads = 3;

// Storage that refuses an upload for want of space seldom changes its mind, and each try is paid
// for.
Duration retry_delay(int failures, bool was_refused) {
  const Duration doubled = (was_refused ? 2000ms : 50ms) * (1U << std::min(failures, 10));
  return std::min<Duration>(doubled, was_refused ? 1min : 2s);
}

bool is_full(const Member* member) {
  return member->health().write_problem.value_or(Error{}).fault == Fault::no_space;
}

}  // namespace

Uploader::Uploader(Staging& staging, Spool& spool, Placer& placer, Fleet& fleet,
                   UploadJournal& journal, Key volume_key, std::uint64_t epoch)
    : staging_(staging),
      spool_(spool),
      placer_(placer),
      fleet_(fleet),
      journal_(journal),
      volume_key_(std::move(volume_key)),
      epoch_(epoch) {
  for (int i = 0; i < kThreads; ++i) {
    threads_.emplace_back([this](const std::stop_token& stop) { work(stop); });
  }
}

Uploader::~Uploader() {
  for (std::jthread& thread : threads_) thread.request_stop();
}

void Uploader::work(const std::stop_token& stop) {
  while (std::optional<Staging::Upload> upload = staging_.claim(kThreads, stop)) {
    bool has_sent = false;
    Result<Pack> placed = attempt(*upload, has_sent, stop);
    if (!placed) {
      if (stop.stop_requested()) return;
      const bool was_refused = has_sent && placed.error().fault == Fault::no_space;
      staging_.report_stall(upload->pack.id, placed.error().within("data waits in the spool"),
                            retry_delay(upload->failures, was_refused));
      continue;
    }

    if (!placed->lost_slices.empty()) {
      log::error(
          "{} of pack {} changed on this machine before any backend had it. The files there give "
          "EIO; write them again, and check this machine's disk and memory.",
          format_size(placed->lost_slices.size() * Pack::kSliceSize), placed->id);
      ++damaged_packs_;
    }
    upload.reset();
    staging_.report_placed(std::move(*placed));
  }
}

Result<std::vector<std::uint32_t>> Uploader::load(Staging::Upload& upload) {
  const SpooledPack& pack = upload.pack;
  const auto damage_in = [&](const Buffer& copy) {
    return damaged_slices(copy.bytes().first(pack.size), pack.checksums);
  };
  if (upload.memory) {
    std::vector<std::uint32_t> damaged = damage_in(*upload.memory);
    if (damaged.empty() || !upload.spooled) return damaged;
  }
  Buffer copy = TRY(spool_.load(pack));
  if (upload.memory) {
    for (const std::uint64_t slice : damage_in(copy)) {
      const std::uint64_t at = slice * Pack::kSliceSize;
      std::ranges::copy(
          upload.memory->bytes().subspan(at, std::min(Pack::kSliceSize, pack.size - at)),
          copy.data() + at);
    }
  }
  upload.memory = std::make_shared<Buffer>(std::move(copy));
  return damage_in(*upload.memory);
}

Result<Pack> Uploader::attempt(Staging::Upload& upload, bool& has_sent,
                               const std::stop_token& stop) {
  const SpooledPack& pack = upload.pack;
  std::optional<Error> refusal;
  // A backend that fails is shunned, so each round has fewer to choose from.
  for (std::size_t round = 0;; ++round) {
    const Placer::Choice choice = TRY(placer_.choose(pack.size, pack.id, pack.target));
    if (refusal && std::ranges::any_of(choice.columns, is_full)) return Failure(*refusal);
    std::vector<std::uint32_t> damaged = TRY(load(upload));
    has_sent = true;
    Result<Pack> placed = store(pack, upload.memory->bytes().first(pack.size), choice, stop);
    if (placed) placed->lost_slices = std::move(damaged);
    if (placed || stop.stop_requested() || round == 2) return placed;
    if (placed.error().fault == Fault::no_space) refusal = placed.error();
  }
}

Result<Pack> Uploader::store(const SpooledPack& staged, Bytes contents,
                             const Placer::Choice& choice, const std::stop_token& stop) {
  Pack pack{.id = staged.id,
            .size = contents.size(),
            .checksum = crc32c(contents),
            .code = choice.code,
            .cell_size = Geometry::kUsualCellSize,
            .target = staged.target};
  std::vector<SealedFragment> fragments =
      make_fragments(volume_key_, pack.id, contents, pack.checksum, pack.code, pack.cell_size);
  pack.fragment_size = fragments.front().bytes.size();
  const FragmentPuts puts{fleet_, placer_, journal_, epoch_, staging_.upload_heart()};
  TRY(puts.run(pack, std::move(fragments), choice, stop));
  return pack;
}

}  // namespace strewfs
