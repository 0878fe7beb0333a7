#include "base/envelope.h"

#include <algorithm>

namespace strewfs {
namespace {

constexpr std::string_view kMagic = "strewfs";
constexpr std::size_t kVersionAt = kMagic.size();
constexpr std::size_t kVolumeAt = kVersionAt + 1;
constexpr std::size_t kSealingAt = kVolumeAt + sizeof(RandomId);
constexpr std::size_t kHeaderSize = kSealingAt + sizeof(RandomId);
static_assert(kEnvelopeOverhead == kHeaderSize + Cipher::kTagSize);

Cipher cipher_for(const Key& volume_key, Bytes header) {
  return Cipher(volume_key.derive("envelope", header.subspan(kSealingAt)));
}

std::string bound_bytes(Bytes header, std::string_view name) {
  return std::string(text_of(header)).append(name);
}

}  // namespace

RandomId volume_id(const Key& volume_key) {
  RandomId id;
  const Key derived = volume_key.derive("volume id");
  std::ranges::copy(derived.bytes().first(id.size()), id.begin());
  return id;
}

std::string seal_envelope(const Key& volume_key, std::string_view name, Bytes contents,
                          std::uint8_t version) {
  std::string sealed(kMagic);
  sealed += static_cast<char>(version);
  sealed += text_of(volume_id(volume_key));
  sealed += text_of(random_id());
  sealed.resize(kEnvelopeOverhead + contents.size());
  const MutableBytes bytes = std::as_writable_bytes(std::span(sealed));
  const Bytes header = bytes.first(kHeaderSize);
  cipher_for(volume_key, header)
      .seal(0, bytes_of(bound_bytes(header, name)), contents, bytes.subspan(kHeaderSize));
  return sealed;
}

Result<std::string> open_envelope(const Key& volume_key, std::string_view name, Bytes sealed) {
  if (sealed.size() < kEnvelopeOverhead || !text_of(sealed).starts_with(kMagic)) {
    return fail(Fault::corrupt, "it is cut short or was not written by strewfs");
  }
  const Bytes header = sealed.first(kHeaderSize);
  if (!std::ranges::equal(header.subspan(kVolumeAt, sizeof(RandomId)), volume_id(volume_key))) {
    return fail(Fault::foreign, "it belongs to a volume with another key");
  }
  std::string contents(sealed.size() - kEnvelopeOverhead, '\0');
  if (!cipher_for(volume_key, header)
           .open(0, bytes_of(bound_bytes(header, name)), sealed.subspan(kHeaderSize),
                 std::as_writable_bytes(std::span(contents)))) {
    return fail(Fault::corrupt, "it is damaged");
  }
  // Only now is the version known to be what its writer put there.
  const auto version = std::to_integer<unsigned>(header[kVersionAt]);
  if (version > kFormatVersion) {
    return fail(Fault::newer, "it has format {}, and this strewfs reads up to {}; upgrade strewfs",
                version, kFormatVersion);
  }
  return contents;
}

}  // namespace strewfs
