#include "fs/store/uploader.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/checksum.h"
#include "base/log.h"
#include "base/pause.h"
#include "erasure/fragment.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// One encodes while the others wait for their backends.
constexpr int kThreads = 3;

// Best effort: what stays behind is an orphan that no catalog names.
void discard(Member& member, const Fragment& fragment) {
  std::ignore = member.submit(
      [name = fragment.object()](Backend& backend) { std::ignore = backend.remove(name, {}); });
}

}  // namespace

Uploader::Uploader(Staging& staging, Spool& spool, Placer& placer, Fleet& fleet, Key volume_key,
                   std::uint64_t epoch)
    : staging_(staging),
      spool_(spool),
      placer_(placer),
      fleet_(fleet),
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
  while (std::optional<Staging::Upload> upload = staging_.claim(stop)) {
    Result<Pack> placed = attempt(*upload, stop);
    for (Duration delay = 50ms; !placed; delay = std::min<Duration>(2 * delay, 2s)) {
      if (stop.stop_requested()) return;
      staging_.report_stall(placed.error().within("data waits in the spool"));
      if (!pause(delay, stop)) return;
      placed = attempt(*upload, stop);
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

Result<Pack> Uploader::attempt(Staging::Upload& upload, const std::stop_token& stop) {
  const SpooledPack& pack = upload.pack;
  // A backend that fails is shunned, so each round has fewer to choose from.
  for (std::size_t round = 0;; ++round) {
    const Placer::Choice choice = TRY(placer_.choose(pack.size, pack.id));
    if (!upload.memory) upload.memory = std::make_shared<Buffer>(TRY(spool_.load(pack)));
    const Bytes contents = upload.memory->bytes().first(pack.size);
    Result<Pack> placed = store(pack.id, contents, choice, stop);
    if (placed) placed->lost_slices = damaged_slices(contents, pack.checksums);
    if (placed || stop.stop_requested() || round == 2) return placed;
  }
}

Result<Pack> Uploader::store(PackId id, Bytes contents, const Placer::Choice& choice,
                             const std::stop_token& stop) {
  Pack pack{.id = id,
            .size = contents.size(),
            .checksum = crc32c(contents),
            .code = choice.code,
            .cell_size = Geometry::kUsualCellSize};
  std::vector<SealedFragment> fragments =
      make_fragments(volume_key_, id, contents, pack.checksum, pack.code, pack.cell_size);
  pack.fragment_size = fragments.front().bytes.size();

  Gather<void> puts(fleet_.io_timeout(), stop);
  for (std::size_t column = 0; column < fragments.size(); ++column) {
    Member& member = *choice.columns[column];
    const Fragment& fragment =
        pack.fragments.emplace_back(member.id(), epoch_, fragments[column].id);
    puts.ask(member, column,
             [name = fragment.object(),
              bytes = std::make_shared<const Buffer>(std::move(fragments[column].bytes))](
                 Backend& backend, const std::stop_token& cancel) {
               return backend.put(name, bytes->bytes(), cancel);
             });
  }
  Status stored;
  while (const auto reply = puts.next()) {
    if (!reply->result) stored = Failure(reply->result.error().within(reply->member->name()));
  }
  if (puts.outstanding() != 0) return fail(Fault::failed, "the upload was abandoned");
  for (std::size_t column = 0; column < fragments.size(); ++column) {
    if (stored) {
      placer_.note_stored(pack.fragments[column].backend, pack.fragment_size);
    } else {
      discard(*choice.columns[column], pack.fragments[column]);
    }
  }
  TRY(stored);
  return pack;
}

}  // namespace strewfs
