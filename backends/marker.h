#pragma once

#include <cstdint>

#include "backends/backend.h"
#include "base/crypto.h"

// The object that says which volume a backend belongs to, and which of its backends it is.
namespace strewfs {

// Random and above zero. It stays with the stored objects, whatever the config calls them.
using BackendId = std::uint64_t;

inline constexpr const char* kMarkerName = "strewfs-volume";

BackendId new_backend_id();

// Fault::not_found without a marker, Fault::foreign with that of another volume.
[[nodiscard]] Result<BackendId> read_marker(Backend& backend, const Key& volume_key,
                                            const std::stop_token& stop);

// Fails, with a remedy, if the backend holds a marker or anything else that a volume left.
[[nodiscard]] Status check_unused(Backend& backend, const std::stop_token& stop);

// Creates the place if need be, and marks it if it is unused.
[[nodiscard]] Status write_marker(Backend& backend, const Key& volume_key, BackendId id,
                                  const std::stop_token& stop);

}  // namespace strewfs
