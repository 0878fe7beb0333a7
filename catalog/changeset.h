#pragma once

#include <string>

#include "catalog/batch.h"

// A batch as bytes: what records and snapshots carry. It holds whole new rows and erased keys, so
// it applies without the old values.
namespace strewfs {

std::string encode_batch(const Batch& batch);

// Fault::corrupt if it is malformed. The result has no `listing`.
[[nodiscard]] Result<Batch> decode_batch(Bytes changeset);

}  // namespace strewfs
