#include "fs/cli/key_file.h"

#include <sstream>

#include "base/disk.h"
#include "base/text.h"

namespace strewfs {
namespace {

constexpr std::string_view kPlainTag = "strewfs-key-1";

}  // namespace

Status write_key_file(const std::string& path, const Key& key) {
  TRY(real_disk().make_folders(parent_of(path)));
  const std::string text = fmt::format("{} {}\n", kPlainTag, to_hex(key.bytes()));
  Status written = real_disk().create_file(path, bytes_of(text));
  if (written || written.error().fault != Fault::exists) return written;
  return fail(Fault::exists,
              "the key {} already exists, and is never overwritten. If it is this volume's, just "
              "mount it; for a new volume, set another key_file.",
              quote(path));
}

Result<Key> read_key_file(const std::string& path) {
  const Result<Buffer> text = real_disk().read_file(path, 0, 4 * kKiB);
  if (!text) {
    return fail(Fault::invalid,
                "{}. Restore the key from its backup, or for a new volume run `strewfs init`.",
                text.error().message);
  }
  std::istringstream words{std::string(text_of(text->bytes()))};
  std::string tag;
  std::string hex;
  words >> tag >> hex;
  Key key;
  // An editor may have put a byte-order mark in front.
  if (tag.ends_with(kPlainTag) && from_hex(hex, key.bytes())) return key;
  return fail(Fault::invalid,
              "{} is not a strewfs key, or is damaged. Restore the key from its backup.",
              quote(path));
}

}  // namespace strewfs
