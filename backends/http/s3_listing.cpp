#include "backends/http/s3_listing.h"

#include <pugixml.hpp>

#include "backends/http/s3_errors.h"

namespace strewfs::http {

Result<Page> parse_page(const std::string& text, const std::string& prefix) {
  constexpr std::size_t kLongestName = 255;
  pugi::xml_document document;
  // Keys keep their line ends and blanks.
  const bool parsed =
      document.load_buffer(text.data(), text.size(),
                           pugi::parse_cdata | pugi::parse_escapes | pugi::parse_ws_pcdata_single);
  const pugi::xml_node root = document.child("ListBucketResult");
  if (!root) return not_s3("is no listing");
  if (!parsed)
    return fail(Fault::busy, "the listing was cut short; if this lasts, see the server's log");

  Page page;
  for (const pugi::xml_node node : root.children()) {
    const bool is_object = node.name() == std::string_view("Contents");
    if (!is_object && node.name() != std::string_view("CommonPrefixes")) continue;
    const std::string_view key = node.child_value(is_object ? "Key" : "Prefix");
    const auto size = parse_count(is_object ? node.child_value("Size") : "0");
    if (!key.starts_with(prefix) || !size) return not_s3("lists what was not asked for");
    if (key.size() > prefix.size() + kLongestName) continue;
    // Consoles stand for a folder by an empty object of its name.
    if (key != prefix) page.names.push_back({std::string(key.substr(prefix.size())), *size});
  }
  page.next = root.child_value("NextContinuationToken");
  if (!root.child("IsTruncated").text().as_bool(!page.next.empty())) {
    page.next.clear();
  } else if (page.next.empty()) {
    return not_s3("is part of a listing with no way to the rest");
  }
  return page;
}

}  // namespace strewfs::http
