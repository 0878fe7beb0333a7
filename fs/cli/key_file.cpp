#include "fs/cli/key_file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <sstream>

#include "base/disk.h"
#include "base/log.h"
#include "base/text.h"

namespace strewfs {
namespace {

constexpr std::string_view kPlainTag = "strewfs-key-1";
constexpr std::string_view kLockedTag = "strewfs-locked-key-1";

// scrypt with N = 2^17 takes 128 MiB for a moment.
constexpr unsigned kCost = 17;

using SealedKey = std::array<std::byte, sizeof(Digest) + Cipher::kTagSize>;

std::string key_text(const Key& key, const std::optional<std::string>& passphrase) {
  if (!passphrase) return fmt::format("{} {}\n", kPlainTag, to_hex(key.bytes()));
  const RandomId salt = random_id();
  SealedKey sealed;
  Cipher(Key::from_passphrase(*passphrase, salt, kCost))
      .seal(0, bytes_of(kLockedTag), key.bytes(), sealed);
  return fmt::format("{} {} {} {}\n", kLockedTag, kCost, to_hex(salt), to_hex(sealed));
}

}  // namespace

Status write_key_file(const std::string& path, const Key& key,
                      const std::optional<std::string>& passphrase) {
  TRY(real_disk().make_folders(parent_of(path)));
  Status written = real_disk().create_file(path, bytes_of(key_text(key, passphrase)));
  if (written || written.error().fault != Fault::exists) return written;
  return fail(Fault::exists,
              "the key {} already exists, and is never overwritten. If it is this volume's, just "
              "mount it; for a new volume, set another key_file.",
              quote(path));
}

Status replace_key_file(const std::string& path, const Key& key,
                        const std::optional<std::string>& passphrase) {
  // Through a link, or the old file would stay where the link pointed.
  const std::string target = std::filesystem::canonical(path);
  struct stat before{};
  if (stat(target.c_str(), &before) != 0)
    return system_failure(errno, "cannot look at " + quote(target));
  TRY(real_disk().replace_file(target, bytes_of(key_text(key, passphrase))));
  if (geteuid() == 0 && chown(target.c_str(), before.st_uid, before.st_gid) != 0) {
    return system_failure(errno, "the key was rewritten, but cannot be given back to its owner");
  }
  return {};
}

Result<Key> read_key_file(const std::string& path,
                          const std::function<Result<std::string>()>& passphrase) {
  const Result<Buffer> text = real_disk().read_file(path, 0, 4 * kKiB);
  if (!text) {
    return fail(Fault::invalid,
                "{}. Restore the key from its backup, or for a new volume run `strewfs init`.",
                text.error().message);
  }
  struct stat facts{};
  if (stat(path.c_str(), &facts) == 0 && (facts.st_mode & (S_IROTH | S_IWOTH)) != 0) {
    log::warning("every user may open the key {}. Run `chmod 600` on it.", quote(path));
  }
  std::istringstream words{std::string(text_of(text->bytes()))};
  const auto next_hex = [&](MutableBytes out) {
    std::string hex;
    return words >> hex && from_hex(hex, out);
  };
  std::string tag;
  words >> tag;
  Key key;
  // An editor may have put a byte-order mark in front.
  if (tag.ends_with(kPlainTag) && next_hex(key.bytes())) return key;

  unsigned cost = 0;
  RandomId salt;
  SealedKey sealed;
  if (!tag.ends_with(kLockedTag) || !(words >> cost) || cost < 1 || cost > Key::kHighestCost ||
      !next_hex(salt) || !next_hex(sealed)) {
    return fail(Fault::invalid,
                "{} is not a strewfs key, is damaged, or is from a later version. Restore the key "
                "from its backup.",
                quote(path));
  }
  if (Cipher(Key::from_passphrase(TRY(passphrase()), salt, cost))
          .open(0, bytes_of(kLockedTag), sealed, key.bytes())) {
    return key;
  }
  return fail(Fault::invalid, "that is the wrong passphrase for {}. Nothing was changed.",
              quote(path));
}

}  // namespace strewfs
