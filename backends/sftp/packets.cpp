#include "backends/sftp/packets.h"

#include <concepts>

namespace strewfs::sftp {
namespace {

namespace type {
enum : std::uint8_t {
  init = 1,
  version = 2,
  open = 3,
  close = 4,
  read = 5,
  write = 6,
  fstat = 8,
  fsetstat = 10,
  opendir = 11,
  readdir = 12,
  remove = 13,
  mkdir = 14,
  stat = 17,
  status = 101,
  handle = 102,
  data = 103,
  name = 104,
  attrs = 105,
  extended = 200,
  extended_reply = 201,
};
}  // namespace type

constexpr std::uint32_t kVersion = 3;
constexpr std::size_t kLongestHandle = 256;
constexpr std::size_t kLongestText = 200;

// Which fields a set of attributes has.
constexpr std::uint32_t kHasNothing = 0;
constexpr std::uint32_t kHasSize = 0x1;
constexpr std::uint32_t kHasOwner = 0x2;
constexpr std::uint32_t kHasMode = 0x4;
constexpr std::uint32_t kHasTimes = 0x8;
constexpr std::uint32_t kHasExtensions = 0x80000000;

template <std::unsigned_integral T>
void append(std::string& out, T number) {
  for (std::size_t left = sizeof number; left > 0; --left) {
    out += static_cast<char>(number >> (8 * (left - 1)));
  }
}

void append(std::string& out, std::string_view text) {
  append(out, static_cast<std::uint32_t>(text.size()));
  out += text;
}

// Once the input runs short, `ok()` stays false and all that is read is zero or empty.
class Reader {
 public:
  explicit Reader(Bytes input) : rest_(input) {}

  template <std::unsigned_integral T = std::uint32_t>
  T number() {
    std::uint64_t value = 0;
    for (const std::byte byte : take(sizeof(T))) value = (value << 8U) | std::to_integer<T>(byte);
    return static_cast<T>(value);
  }

  std::string_view text() { return text_of(take(number())); }

  Bytes take(std::size_t size) {
    if (size > rest_.size()) reject();
    if (!ok_) return {};
    return std::exchange(rest_, rest_.subspan(size)).first(size);
  }

  void reject() {
    ok_ = false;
    rest_ = {};
  }

  [[nodiscard]] bool ok() const { return ok_; }
  [[nodiscard]] bool at_end() const { return rest_.empty(); }

 private:
  Bytes rest_;
  bool ok_ = true;
};

Attributes::Kind kind_of(std::uint32_t mode) {
  switch (mode & 0170000U) {
    case 0:
      return Attributes::Kind::unknown;
    case 0040000:
      return Attributes::Kind::folder;
    case 0120000:
      return Attributes::Kind::link;
    default:
      return Attributes::Kind::other;
  }
}

Attributes read_attributes(Reader& in) {
  Attributes attributes;
  const std::uint32_t has = in.number();
  if ((has & ~(kHasSize | kHasOwner | kHasMode | kHasTimes | kHasExtensions)) != 0) in.reject();
  if ((has & kHasSize) != 0) attributes.size = in.number<std::uint64_t>();
  if ((has & kHasOwner) != 0) in.take(8);
  if ((has & kHasMode) != 0) attributes.kind = kind_of(in.number());
  if ((has & kHasTimes) != 0) {
    in.take(4);
    attributes.modified = in.number();
  }
  if ((has & kHasExtensions) != 0) {
    for (std::uint32_t left = in.number(); left > 0 && in.ok(); --left) {
      in.text();
      in.text();
    }
  }
  return attributes;
}

Entries read_entries(Reader& in) {
  Entries entries;
  for (std::uint32_t left = in.number(); left > 0 && in.ok(); --left) {
    const std::string_view name = in.text();
    in.text();  // As `ls -l` would print it.
    entries.push_back({std::string(name), read_attributes(in)});
  }
  return entries;
}

Usage read_usage(Reader& in) {
  const auto next = [&] { return in.number<std::uint64_t>(); };
  next();  // The preferred size of a transfer.
  const std::uint64_t block = next();
  const std::uint64_t blocks = next();
  next();  // The blocks that root may use.
  const std::uint64_t free_blocks = std::min(next(), blocks);
  const std::uint64_t inodes = next();
  next();
  const std::uint64_t free_inodes = next();
  Usage usage{.out_of_inodes = inodes > 0 && free_inodes == 0,
              .filesystem = in.at_end() ? 0 : next()};
  // A size past 64 bits is a way of saying that there is none.
  if (!__builtin_mul_overflow(block, blocks, &usage.space.total)) {
    usage.space.free = block * free_blocks;
    return usage;
  }
  return {};
}

Failure malformed() { return fail(Fault::corrupt, "a malformed packet"); }

}  // namespace

template <typename... Fields>
Request::Request(std::uint8_t type, const Fields&... fields) : type_(type) {
  (append(fields_, fields), ...);
}

Request Request::open(std::string_view path, OpenMode mode) {
  const auto flags = static_cast<std::uint32_t>(mode);
  return mode == OpenMode::read ? Request(type::open, path, flags, kHasNothing)
                                : Request(type::open, path, flags, kHasMode, 0600U);
}
Request Request::close(std::string_view handle) { return Request(type::close, handle); }
Request Request::read(std::string_view handle, std::uint64_t offset, std::uint32_t length) {
  return Request(type::read, handle, offset, length);
}
Request Request::write(std::string_view handle, std::uint64_t offset, Bytes bytes) {
  return Request(type::write, handle, offset, text_of(bytes));
}
Request Request::truncate(std::string_view handle, std::uint64_t size) {
  return Request(type::fsetstat, handle, kHasSize, size);
}
Request Request::fsync(std::string_view handle) { return Request(type::extended, kFsync, handle); }
Request Request::fstat(std::string_view handle) { return Request(type::fstat, handle); }
Request Request::stat(std::string_view path) { return Request(type::stat, path); }
Request Request::open_folder(std::string_view path) { return Request(type::opendir, path); }
Request Request::read_folder(std::string_view handle) { return Request(type::readdir, handle); }
Request Request::make_folder(std::string_view path) {
  return Request(type::mkdir, path, kHasMode, 0700U);
}
Request Request::remove(std::string_view path) { return Request(type::remove, path); }
Request Request::replace(std::string_view from, std::string_view to) {
  return Request(type::extended, kPosixRename, from, to);
}
Request Request::statvfs(std::string_view path) { return Request(type::extended, kStatvfs, path); }

// The version stands where other packets have their id.
std::string Request::greeting() { return Request(type::init).packet(kVersion); }

std::string Request::packet(std::uint32_t id) const {
  std::string out;
  append(out, static_cast<std::uint32_t>(sizeof type_ + sizeof id + fields_.size()));
  append(out, type_);
  append(out, id);
  out += fields_;
  return out;
}

Result<std::optional<Bytes>> take_packet(Bytes& stream) {
  Reader in(stream);
  const std::uint32_t size = in.number();
  if (size > kLargestPacket) return fail(Fault::corrupt, "a packet of {} bytes", size);
  const Bytes packet = in.take(size);
  if (!in.ok()) return std::nullopt;
  stream = stream.subspan(sizeof size + size);
  return packet;
}

Result<std::vector<std::string>> parse_greeting(Bytes packet) {
  Reader in(packet);
  if (in.number<std::uint8_t>() != type::version) return malformed();
  const std::uint32_t version = in.number();
  std::vector<std::string> extensions;
  while (!in.at_end()) {
    extensions.emplace_back(in.text());
    in.text();
  }
  if (!in.ok()) return malformed();
  if (version != kVersion) return fail(Fault::corrupt, "version {} of the protocol", version);
  return extensions;
}

Result<Reply> parse_reply(Bytes packet) {
  Reader in(packet);
  const auto kind = in.number<std::uint8_t>();
  Reply reply{.id = in.number()};
  switch (kind) {
    case type::status:
      if (const std::uint32_t code = in.number(); code != 0) {
        // Old servers send the code alone.
        const std::string_view text = in.at_end() ? "" : in.text().substr(0, kLongestText);
        reply.body = Refusal{static_cast<Refusal::Code>(code), std::string(text)};
      }
      break;
    case type::handle: {
      const std::string_view handle = in.text();
      if (handle.size() > kLongestHandle) return malformed();
      reply.body = Opened{std::string(handle)};
      break;
    }
    case type::data:
      reply.body = Data{std::string(in.text())};
      break;
    case type::name:
      reply.body = read_entries(in);
      break;
    case type::attrs:
      reply.body = read_attributes(in);
      break;
    case type::extended_reply:
      reply.body = read_usage(in);
      break;
    default:
      return malformed();
  }
  if (!in.ok()) return malformed();
  return reply;
}

}  // namespace strewfs::sftp
