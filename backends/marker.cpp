#include "backends/marker.h"

#include <algorithm>

#include "base/envelope.h"
#include "base/wire.h"

namespace strewfs {

BackendId new_backend_id() {
  return (random_number() >> 1U) | 1U;  // SQLite's integers are signed.
}

Result<BackendId> read_marker(Backend& backend, const Key& volume_key,
                              const std::stop_token& stop) {
  const Result<Buffer> sealed = backend.get(kMarkerName, 0, 4 * kKiB, stop);
  if (!sealed && sealed.error().fault == Fault::not_found) {
    return fail(Fault::not_found, "no volume marker in its folder; is the disk mounted?");
  }
  if (!sealed) return Failure(sealed.error());
  const auto plain = open_envelope(volume_key, kMarkerName, sealed->bytes());
  if (!plain) return Failure(plain.error().within("cannot use its volume marker"));
  return wire::decode<BackendId>(bytes_of(*plain));
}

Status check_unused(Backend& backend, const std::stop_token& stop) {
  const std::vector<Listed> names = TRY(backend.list("", stop));
  for (const char* sign : {kMarkerName, "data/", "catalog/"}) {
    if (std::ranges::find(names, sign, &Listed::name) != names.end()) {
      return fail(Fault::exists,
                  "it already holds a volume (\"{}\" is there), which is never overwritten; "
                  "choose an empty folder",
                  sign);
    }
  }
  return {};
}

Status write_marker(Backend& backend, const Key& volume_key, BackendId id,
                    const std::stop_token& stop) {
  TRY(backend.create(stop));
  TRY(check_unused(backend, stop));
  const std::string sealed = seal_envelope(volume_key, kMarkerName, bytes_of(wire::encode(id)));
  Status marked = backend.put(kMarkerName, bytes_of(sealed), stop);
  if (!marked) std::ignore = backend.remove(kMarkerName, stop);  // Half of one would block a retry.
  return marked;
}

}  // namespace strewfs
