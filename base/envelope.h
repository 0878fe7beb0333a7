#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/crypto.h"
#include "base/error.h"

// The sealed wrapping of every small object on a backend, and of each fragment's description.
namespace strewfs {

inline constexpr std::uint8_t kFormatVersion = 1;

// Public, and the same for every holder of the key, so it tells which key an object needs.
RandomId volume_id(const Key& volume_key);

inline constexpr std::size_t kEnvelopeOverhead = 56;

// Seals under a fresh key. `name` is bound in, so the result opens under no other name.
std::string seal_envelope(const Key& volume_key, std::string_view name, Bytes contents,
                          std::uint8_t version = kFormatVersion);

// Fault::foreign if another volume sealed it, Fault::newer if a later format did, and otherwise
// Fault::corrupt for any change.
[[nodiscard]] Result<std::string> open_envelope(const Key& volume_key, std::string_view name,
                                                Bytes sealed);

}  // namespace strewfs
