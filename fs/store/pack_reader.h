#pragma once

#include "catalog/catalog.h"
#include "fs/store/fetcher.h"
#include "fs/store/read_ahead.h"
#include "fs/store/staging.h"

namespace strewfs {

// Reads any pack, wherever it is now: memory, the spool or the backends.
// Safe to call from many threads.
class PackReader {
 public:
  PackReader(Catalog& catalog, Staging& staging, Fleet& fleet, const Key& volume_key);

  // Fills all of `out` with verified bytes, or fails.
  [[nodiscard]] Status read(PackAddress address, MutableBytes out);

  // Nothing if the pack is not on the backends yet.
  [[nodiscard]] Result<std::optional<Pack>> placement(PackId pack);

 private:
  Catalog& catalog_;
  Staging& staging_;
  Fetcher fetcher_;
  ReadAhead read_ahead_;
};

}  // namespace strewfs
