#include "backends/reserve.h"

#include <algorithm>
#include <array>

#include "base/envelope.h"
#include "base/text.h"

namespace strewfs {
namespace {

constexpr const char* kFolder = "reserve";

// A piece's name begins with its index, as one digit. Piece 0 is the one for claims.
constexpr auto kPieceKiB =
    std::to_array<std::uint64_t>({64, 32, 32, 64, 128, 512, 1024, 2048, 4096, 8192});

bool is_piece(const Listed& item, std::size_t index) {
  return item.name.starts_with(fmt::format("{}-", index)) && !item.name.ends_with('/');
}

std::string path_of(const Listed& item) { return fmt::format("{}/{}", kFolder, item.name); }

Status put_piece(Backend& backend, const Key& volume_key, std::size_t index,
                 const std::stop_token& stop) {
  // Sealing makes it incompressible, so it takes its full size on any filesystem.
  const std::string name = fmt::format("{}/{}-{}", kFolder, index, to_hex(random_id()));
  const std::string zeros((kPieceKiB.at(index) * kKiB) - kEnvelopeOverhead, '\0');
  Status stored =
      backend.put(name, bytes_of(seal_envelope(volume_key, name, bytes_of(zeros))), stop);
  if (!stored) std::ignore = backend.remove(name, stop);  // The next filling tries that again.
  return stored;
}

}  // namespace

std::uint64_t headroom_for(std::uint64_t total) {
  return std::clamp(total / 20, 512 * kKiB, 64 * kMiB);
}

Status fill_reserve(Backend& backend, const Key& volume_key, std::uint64_t bytes,
                    const std::stop_token& stop) {
  const std::vector<Listed> stored = TRY(backend.list(kFolder, stop));
  std::uint64_t filled = 0;
  for (std::size_t index = 0; index < kPieceKiB.size(); ++index) {
    const std::uint64_t size = kPieceKiB.at(index) * kKiB;
    filled += size;
    if (filled > bytes) break;

    bool is_there = false;
    for (const Listed& item : stored) {
      if (!is_piece(item, index)) continue;
      if (is_there || item.size != size) TRY(backend.remove(path_of(item), stop));
      is_there |= item.size == size;
    }
    if (!is_there) TRY(put_piece(backend, volume_key, index, stop));
  }
  return {};
}

Result<bool> spend_reserve(Backend& backend, ReserveFor purpose, const std::stop_token& stop) {
  const std::vector<Listed> stored = TRY(backend.list(kFolder, stop));
  const std::size_t last = kPieceKiB.size() - (purpose == ReserveFor::claim ? 0 : 1);
  for (std::size_t turn = 1; turn <= last; ++turn) {
    const auto piece = std::ranges::find_if(
        stored, [&](const Listed& item) { return is_piece(item, turn % kPieceKiB.size()); });
    if (piece == stored.end()) continue;
    TRY(backend.remove(path_of(*piece), stop));
    return true;
  }
  return false;
}

}  // namespace strewfs
