#include "backends/sftp/reading.h"

#include <algorithm>
#include <deque>

#include "base/text.h"

namespace strewfs::sftp {
namespace {

// As much as libssh's window lets through in a round trip. More would only be more to throw away
// when a call is abandoned.
constexpr std::size_t kMostReadsUnderWay = 40;

// Far above any object, so that a server's claim cannot exhaust the memory.
constexpr std::uint64_t kLargestRange = kGiB;

Result<OpenFile> open_file(Session& session, const std::string& path) {
  Pending opening = session.send(Request::open(path, OpenMode::read));
  Pending measuring = session.send(Request::stat(path));
  const auto failure = [&](const Refusal& refusal) {
    if (!refusal.is_missing()) return refused("read", path, refusal);
    return fail(Fault::not_found, "the SFTP server has no {}", quote(path));
  };
  Answer<Opened> opened = TRY(opening.get<Opened>());
  if (!opened) return failure(opened.error());
  Handle handle(session, std::move(*opened));
  const Answer<Attributes> attributes = TRY(measuring.get<Attributes>());
  if (!attributes) return failure(attributes.error());
  if (!attributes->size) return session.protest("a file without a size");
  return OpenFile{path, std::move(handle), *attributes};
}

Result<Buffer> read_from(Session& session, const OpenFile& file, std::uint64_t offset,
                         std::uint64_t length) {
  struct Piece {
    std::uint64_t start;
    std::uint32_t size;
    Pending reply;
  };
  std::deque<Piece> pieces;
  const auto ask = [&](std::uint64_t start, std::uint64_t wanted) {
    const auto size = static_cast<std::uint32_t>(std::min<std::uint64_t>(wanted, kChunk));
    pieces.push_back(
        {start, size, session.send(Request::read(file.handle.id(), offset + start, size))});
    return size;
  };

  std::uint64_t end = std::min(length, excess(*file.attributes.size, offset));
  if (end > kLargestRange) {
    return fail(Fault::failed, "{} on the SFTP server is too large to be an object; remove it",
                quote(file.path));
  }
  Buffer buffer(end);
  for (std::uint64_t asked = 0; asked < end || !pieces.empty(); pieces.pop_front()) {
    while (asked < end && pieces.size() < kMostReadsUnderWay) asked += ask(asked, end - asked);
    Piece& piece = pieces.front();
    const Answer<Data> data = TRY(piece.reply.get<Data>());
    if (!data) {
      if (data.error().code != Refusal::Code::end_of_file) {
        return refused("read", file.path, data.error());
      }
      end = std::min(end, piece.start);
      continue;
    }
    const std::size_t got = data->bytes.size();
    if (got == 0 || got > piece.size) return session.protest("data of the wrong length");
    std::ranges::copy(bytes_of(data->bytes), buffer.data() + piece.start);
    if (got < piece.size) ask(piece.start + got, piece.size - got);
  }
  buffer.narrow(0, end);
  return buffer;
}

}  // namespace

Result<Buffer> read_range(Session& session, const std::string& path, std::uint64_t offset,
                          std::uint64_t length, std::optional<std::uint64_t> generation) {
  if (auto kept = session.take_open(path); kept && kept->generation == generation) {
    Pending measuring = session.send(Request::stat(path));
    Result<Buffer> bytes = read_from(session, *kept, offset, length);
    const Answer<Attributes> now = TRY(measuring.get<Attributes>());
    if (bytes && now && *now == kept->attributes) {
      session.keep_open(std::move(*kept));
      return bytes;
    }
  }
  OpenFile file = TRY(open_file(session, path));
  Buffer bytes = TRY(read_from(session, file, offset, length));
  if (generation) {
    file.generation = *generation;
    session.keep_open(std::move(file));
  }
  return bytes;
}

}  // namespace strewfs::sftp
