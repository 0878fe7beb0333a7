#include "fs/store/pack_reader.h"

namespace strewfs {

PackReader::PackReader(Catalog& catalog, Staging& staging, Fleet& fleet, const Key& volume_key,
                       const ReadOptions& options)
    : catalog_(catalog),
      staging_(staging),
      fetcher_(fleet, volume_key, options.least_patience),
      cache_(options.cache_folder, options.cache_size, volume_key),
      reads_(fetcher_, cache_),
      read_ahead_(catalog, fetcher_, reads_,
                  [this](PackId pack) { return placement(pack).value_or(std::nullopt); }) {}

Status PackReader::read(PackAddress address, MutableBytes out, Follow follow) {
  const auto staged = TRY(staging_.read(address, out));
  if (std::holds_alternative<Staging::Served>(staged)) return {};
  const std::optional<Pack> pack =
      std::holds_alternative<Pack>(staged) ? std::get<Pack>(staged) : TRY(placement(address.pack));
  if (!pack && catch_up_) return refuse(ESTALE);  // The writer has collected it.
  if (!pack) return fail(Fault::corrupt, "the catalog does not know pack {}", address.pack);
  if (follow == Follow::pack) read_ahead_.note_pack_read(*pack, address.offset, out.size());
  return reads_.read(*pack, address.offset, out);
}

Result<std::optional<Pack>> PackReader::placement(PackId pack) {
  // In this order, since a pack enters the catalog before it leaves the staging area.
  if (std::optional<Pack> staged = staging_.placement(pack)) return staged;
  return catalog_.read([&](const View& view) { return view.find<Pack>({pack}); });
}

}  // namespace strewfs
