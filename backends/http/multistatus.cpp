#include "backends/http/multistatus.h"

#include <algorithm>
#include <pugixml.hpp>

#include "backends/http/url.h"
#include "base/text.h"

namespace strewfs::http {
namespace {

using Path = std::vector<std::string>;

// Servers choose their own prefixes for the namespace.
bool is_named(pugi::xml_node node, std::string_view name) {
  const std::string_view whole = node.name();
  return whole.substr(whole.find(':') + 1) == name;
}

pugi::xml_node child(pugi::xml_node node, std::string_view name) {
  return node.find_child([&](pugi::xml_node each) { return is_named(each, name); });
}

// From "HTTP/1.1 200 OK"; 200 where there is none.
std::uint64_t status_of(pugi::xml_node node) {
  const std::string_view line = trim(child(node, "status").child_value());
  if (line.empty()) return 200;
  return parse_count(line.substr(line.find(' ') + 1, 3)).value_or(0);
}

// `href` is a whole URL, a path from the top, or one from `base`.
Path path_of(std::string_view href, Path base = {}) {
  if (href.starts_with("http://") || href.starts_with("https://")) {
    href.remove_prefix(std::min(href.find('/', href.find("//") + 2), href.size()));
    base.clear();
  }
  if (href.starts_with('/')) base.clear();
  while (!href.empty()) {
    const std::string_view part = href.substr(0, href.find('/'));
    if (!part.empty() && part != ".") base.push_back(unescape(part));
    href.remove_prefix(std::min(part.size() + 1, href.size()));
  }
  return base;
}

Path asked_path(const Response& response) {
  return path_of(std::string_view(response.target).substr(0, response.target.find('?')));
}

bool lies_in(const Path& path, const Path& folder) {
  return path.size() == folder.size() + 1 && std::equal(folder.begin(), folder.end(), path.begin());
}

void read_properties(pugi::xml_node properties, Resource& resource) {
  for (const pugi::xml_node each : properties.children()) {
    const std::optional<std::uint64_t> count = parse_count(each.child_value());
    if (is_named(each, "resourcetype")) resource.is_folder = !child(each, "collection").empty();
    if (is_named(each, "getcontentlength")) resource.size = count;
    if (is_named(each, "quota-used-bytes")) resource.quota_used = count;
    if (is_named(each, "quota-available-bytes")) resource.quota_free = count;
  }
}

Failure senseless() {
  return fail(Fault::failed,
              "the server's listing makes no sense; check that url names a WebDAV folder");
}

}  // namespace

Result<std::vector<Resource>> parse_multistatus(const Response& response) {
  pugi::xml_document document;
  const bool parsed = document.load_buffer(response.text.data(), response.text.size());
  const pugi::xml_node root = child(document.root(), "multistatus");
  if (!root) return senseless();
  if (!parsed)
    return fail(Fault::busy, "the listing was cut short; if this lasts, see the server's log");
  if (!child(root, "response")) return senseless();

  const Path asked = asked_path(response);
  std::vector<Resource> resources;
  for (const pugi::xml_node entry : root.children()) {
    if (!is_named(entry, "response")) continue;
    const std::uint64_t status = status_of(entry);
    if (status == 404) continue;
    if (status / 100 != 2) {
      return Failure(explain_status({.status = static_cast<int>(status)}, "within a listing"));
    }
    const pugi::xml_node href = child(entry, "href");
    if (!href) return senseless();
    const std::string_view address = trim(href.child_value());
    Resource& resource =
        resources.emplace_back(Resource{path_of(address, asked), address.ends_with('/')});
    for (const pugi::xml_node group : entry.children()) {
      if (is_named(group, "propstat") && status_of(group) == 200) {
        read_properties(child(group, "prop"), resource);
      }
    }
  }
  return resources;
}

Result<std::vector<Listed>> parse_folder(const Response& response) {
  const std::vector<Resource> resources = TRY(parse_multistatus(response));
  Path folder = asked_path(response);
  // Behind a proxy the server may know the folder by another path: the shortest that it names.
  if (!std::ranges::all_of(resources, [&](const Resource& each) {
        return each.path == folder || lies_in(each.path, folder);
      })) {
    folder = std::ranges::min_element(resources, {}, [](const Resource& each) {
               return each.path.size();
             })->path;
  }
  std::vector<Listed> names;
  for (const Resource& each : resources) {
    if (each.path == folder && each.is_folder) continue;
    if (!lies_in(each.path, folder)) return senseless();
    names.push_back(each.is_folder ? Listed{each.path.back() + "/"}
                                   : Listed{each.path.back(), each.size.value_or(0)});
  }
  return names;
}

}  // namespace strewfs::http
