#include "backends/http/range_reader.h"

#include <algorithm>
#include <limits>
#include "base/text.h"

namespace strewfs::http {
namespace {

// Servers read positions as signed numbers, and add to them.
constexpr std::uint64_t kFarthest = std::numeric_limits<std::int64_t>::max() / 2;

// Beyond this, memory is taken as bytes arrive and not on the server's word.
constexpr std::uint64_t kMostOnTrust = 256 * kMiB;

// "bytes FIRST-LAST/TOTAL", where either side of the slash may be a star.
struct ContentRange {
  std::optional<std::uint64_t> first;
  std::optional<std::uint64_t> last;
  std::optional<std::uint64_t> total;
};

ContentRange parse_content_range(std::string_view text) {
  constexpr std::string_view kUnit = "bytes ";
  const std::size_t slash = text.find('/');
  if (!text.starts_with(kUnit) || slash == std::string_view::npos) return {};
  ContentRange range{.total = parse_count(text.substr(slash + 1))};
  const std::string_view span = text.substr(kUnit.size(), slash - kUnit.size());
  if (const std::size_t dash = span.find('-'); dash != std::string_view::npos) {
    range.first = parse_count(span.substr(0, dash));
    range.last = parse_count(span.substr(dash + 1));
  }
  return range;
}

Failure wrong_range() {
  return fail(Fault::failed,
              "the server sent another range of bytes than was asked for; "
              "turn off any cache or proxy before it");
}

}  // namespace

std::string range_header(Range range) {
  const std::uint64_t first = std::min(range.offset, kFarthest);
  if (range.length > kFarthest) return fmt::format("bytes={}-", first);
  return fmt::format("bytes={}-{}", first, first + excess(range.length, 1));
}

bool RangeReader::applies_to(const Response& response) {
  return response.status == 200 || response.status == 206 || response.status == 416;
}

Result<RangeReader> RangeReader::begin(Range wanted, const Response& response) {
  const ContentRange sent = parse_content_range(response.header("content-range"));
  const auto body_size = parse_count(response.header("content-length"));
  const auto part_in = [&](std::uint64_t total) {
    return std::min(wanted.length, excess(total, wanted.offset));
  };
  RangeReader reader;
  if (response.status == 416) {
    if (part_in(sent.total.value_or(0)) > 0) return wrong_range();
    return reader;
  }
  if (const std::string coding = lower_case(response.header("content-encoding"));
      !coding.empty() && coding != "identity") {
    return fail(Fault::failed, "the server compresses what it sends unasked; turn that off");
  }
  if (response.status == 206 || response.headers.contains("content-range")) {
    reader.size_ = part_in(sent.total.value_or(std::numeric_limits<std::uint64_t>::max()));
    if (reader.size_ == 0) return reader;
    if (!sent.first || !sent.last || *sent.first > wanted.offset ||
        *sent.last < wanted.offset + reader.size_ - 1 ||
        (body_size && *body_size != *sent.last - *sent.first + 1)) {
      return wrong_range();
    }
    reader.to_skip_ = wanted.offset - *sent.first;
  } else {
    reader.to_skip_ = wanted.offset;
    reader.size_ = body_size ? part_in(*body_size) : wanted.length;
    // A body that ends only by a closed connection cannot be told from one that was cut.
    reader.may_end_sooner_ =
        !body_size && lower_case(response.header("transfer-encoding")) == "chunked";
  }
  reader.buffer_ = Buffer(std::min(reader.size_, body_size || sent.last ? kMostOnTrust : kMiB));
  return reader;
}

void RangeReader::take(Bytes bytes) {
  const std::uint64_t skipped = std::min(to_skip_, bytes.size());
  to_skip_ -= skipped;
  bytes = bytes.subspan(skipped, std::min(bytes.size() - skipped, size_ - filled_));
  if (filled_ + bytes.size() > buffer_.size()) {
    Buffer larger(std::min(size_, 2 * (filled_ + bytes.size())));
    std::ranges::copy(buffer_.bytes().first(filled_), larger.data());
    buffer_ = std::move(larger);
  }
  std::ranges::copy(bytes, buffer_.data() + filled_);
  filled_ += bytes.size();
}

Result<Buffer> RangeReader::finish() {
  if (!is_full() && !may_end_sooner_) {
    return fail(Fault::busy, "the server's answer was cut short; if this lasts, see its log");
  }
  buffer_.narrow(0, filled_);
  return std::move(buffer_);
}

}  // namespace strewfs::http
