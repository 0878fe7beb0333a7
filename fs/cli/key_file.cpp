#include "fs/cli/key_file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <iterator>
#include <span>
#include <sstream>
#include <vector>

#include "base/checksum.h"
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

std::string check_word(const std::string& line) {
  return fmt::format("{:08x}", crc32c(bytes_of(line)));
}

std::string key_line(const Key& key, const std::optional<std::string>& passphrase) {
  if (!passphrase) return fmt::format("{} {}", kPlainTag, to_hex(key.bytes()));
  const RandomId salt = random_id();
  SealedKey sealed;
  Cipher(Key::from_passphrase(*passphrase, salt, kCost))
      .seal(0, bytes_of(kLockedTag), key.bytes(), sealed);
  return fmt::format("{} {} {} {}", kLockedTag, kCost, to_hex(salt), to_hex(sealed));
}

std::string key_text(const Key& key, const std::optional<std::string>& passphrase) {
  const std::string line = key_line(key, passphrase);
  return fmt::format("{} {}\n", line, check_word(line));
}

Failure no_key(const std::string& path) {
  return fail(Fault::invalid,
              "{} is not a strewfs key, is damaged, or is from a later version. Restore the key "
              "from its backup.",
              quote(path));
}

// Without the checksum. A key may have been typed in from paper, so case does not count, nor where
// blanks fall between the digits.
Result<std::vector<std::string>> checked_words(const std::string& path, std::string_view text) {
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  if (text.starts_with(kByteOrderMark)) text.remove_prefix(kByteOrderMark.size());
  std::istringstream stream(lower_case(text));
  std::vector<std::string> words(1);
  stream >> words[0];
  const bool is_locked = words[0] == kLockedTag;
  if (!is_locked && words[0] != kPlainTag) return no_key(path);
  if (is_locked) stream >> words.emplace_back();

  std::string digits{std::istream_iterator<char>(stream), {}};
  const auto take = [&](std::size_t bytes) {
    words.push_back(digits.substr(0, 2 * bytes));
    digits.erase(0, 2 * bytes);
  };
  if (is_locked) take(sizeof(RandomId));
  take(is_locked ? sizeof(SealedKey) : sizeof(Digest));
  std::string line = words[0];
  for (const std::string& word : std::span(words).subspan(1)) line += " " + word;
  if (digits.empty() || digits == check_word(line)) return words;
  return fail(Fault::invalid,
              "the key {} fails its checksum, so it is mistyped or damaged, or has other text "
              "after it. Compare it with its backup. If there is none, try a copy without the "
              "checksum, its last eight digits.",
              quote(path));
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
  const std::vector<std::string> words = TRY(checked_words(path, text_of(text->bytes())));
  Key key;
  if (words[0] == kPlainTag) {
    if (!from_hex(words[1], key.bytes())) return no_key(path);
    return key;
  }

  unsigned cost = 0;
  RandomId salt;
  SealedKey sealed;
  if (!(std::istringstream(words[1]) >> cost) || cost < 1 || cost > Key::kHighestCost ||
      !from_hex(words[2], salt) || !from_hex(words[3], sealed)) {
    return no_key(path);
  }
  if (Cipher(Key::from_passphrase(TRY(passphrase()), salt, cost))
          .open(0, bytes_of(kLockedTag), sealed, key.bytes())) {
    return key;
  }
  return fail(Fault::invalid, "that is the wrong passphrase for {}. Nothing was changed.",
              quote(path));
}

}  // namespace strewfs
