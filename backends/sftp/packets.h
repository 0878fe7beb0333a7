#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "base/disk.h"
#include "base/error.h"

// The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02), and OpenSSH's additions. No I/O.
// The parsers take any bytes, and fail with Fault::corrupt on what the protocol does not allow.
namespace strewfs::sftp {

// The most that every server reads or writes at once.
inline constexpr std::uint32_t kChunk = 32 * kKiB;
inline constexpr std::uint32_t kLargestPacket = 256 * kKiB;

inline constexpr std::string_view kFsync = "fsync@openssh.com";
inline constexpr std::string_view kPosixRename = "posix-rename@openssh.com";
inline constexpr std::string_view kStatvfs = "statvfs@openssh.com";

enum class OpenMode : std::uint32_t {
  read = 0x01,
  write = 0x02 | 0x08,          // Makes it if it is missing, and keeps what it holds.
  create = 0x02 | 0x08 | 0x20,  // Refused unless it is missing.
};

// What it creates is private to the owner.
class Request {
 public:
  static Request open(std::string_view path, OpenMode mode);
  static Request close(std::string_view handle);
  static Request read(std::string_view handle, std::uint64_t offset, std::uint32_t length);
  static Request write(std::string_view handle, std::uint64_t offset, Bytes bytes);
  static Request truncate(std::string_view handle, std::uint64_t size);
  static Request fsync(std::string_view handle);
  static Request fstat(std::string_view handle);
  static Request stat(std::string_view path);
  static Request open_folder(std::string_view path);
  static Request read_folder(std::string_view handle);
  static Request make_folder(std::string_view path);
  static Request remove(std::string_view path);
  static Request replace(std::string_view from, std::string_view to);
  static Request statvfs(std::string_view path);

  // The first packet of a session.
  static std::string greeting();

  [[nodiscard]] std::string packet(std::uint32_t id) const;

 private:
  template <typename... Fields>
  explicit Request(std::uint8_t type, const Fields&... fields);

  std::uint8_t type_;
  std::string fields_;
};

struct Done {};

struct Refusal {
  // Those above 8 are from later versions, and some servers send them anyway.
  enum class Code : std::uint32_t {
    end_of_file = 1,
    no_such_file = 2,
    permission_denied = 3,
    failure = 4,
    unsupported = 8,
    no_such_path = 10,
    no_space = 14,
    over_quota = 15,
  };

  Code code = Code::failure;
  std::string text;  // The server's words, cut short and not yet safe to print.

  [[nodiscard]] bool is_missing() const {
    return code == Code::no_such_file || code == Code::no_such_path;
  }
  [[nodiscard]] bool is_not_offered() const {
    return code == Code::unsupported || code == Code::permission_denied;
  }
};

struct Opened {
  std::string handle;
};

struct Data {
  std::string bytes;
};

struct Attributes {
  enum class Kind : std::uint8_t { unknown, folder, link, other };

  Kind kind = Kind::unknown;
  std::optional<std::uint64_t> size;
  std::optional<std::uint32_t> modified;

  bool operator==(const Attributes&) const = default;
};

struct Entry {
  std::string name;
  Attributes attributes;
};
using Entries = std::vector<Entry>;

// The answer to statvfs, which is the only extension in use that answers with more than a status.
struct Usage {
  DiskSpace space;
  bool out_of_inodes = false;
  std::uint64_t filesystem = 0;  // The server's id for it; zero if it has none.
};

struct Reply {
  std::uint32_t id = 0;
  std::variant<Done, Refusal, Opened, Data, Attributes, Entries, Usage> body;
};

// Takes the first packet off `stream`, without its length; nothing while it is incomplete.
[[nodiscard]] Result<std::optional<Bytes>> take_packet(Bytes& stream);

// The names of the extensions in the server's first packet.
[[nodiscard]] Result<std::vector<std::string>> parse_greeting(Bytes packet);

[[nodiscard]] Result<Reply> parse_reply(Bytes packet);

}  // namespace strewfs::sftp
