#include <algorithm>
#include <set>

#include "backends/http/client.h"
#include "backends/http/multistatus.h"
#include "backends/marker.h"
#include "backends/remote.h"
#include "backends/remote_space.h"
#include "base/text.h"

namespace strewfs::http {
namespace {

constexpr std::string_view kAskSizes =
    R"(<?xml version="1.0" encoding="utf-8"?><propfind xmlns="DAV:"><prop>)"
    "<resourcetype/><getcontentlength/></prop></propfind>";
constexpr std::string_view kAskQuota =
    R"(<?xml version="1.0" encoding="utf-8"?><propfind xmlns="DAV:"><prop>)"
    "<quota-used-bytes/><quota-available-bytes/></prop></propfind>";

Result<Site> site_of(WebDavSettings settings) {
  Url url = TRY(Url::parse_origin(settings.origin));
  return Site{std::move(url), std::move(settings.user), std::move(settings.password),
              std::move(settings.ca_file), settings.timeout};
}

std::string folder_of(const std::string& path) {
  const std::size_t slash = path.rfind('/');
  return slash == std::string::npos ? "" : path.substr(0, slash);
}

std::string file_target(const std::string& path) { return "/" + escape_path(path); }

std::string folder_target(const std::string& path) {
  return path.empty() || path.ends_with('/') ? file_target(path) : file_target(path) + "/";
}

Request propfind(std::string target, const char* depth, std::string_view question) {
  return {"PROPFIND",
          std::move(target),
          {{"depth", depth}, {"content-type", "application/xml; charset=utf-8"}},
          bytes_of(question)};
}

bool is_missing(const Response& response) {
  return response.status == 404 || response.status == 410;
}

// The standard says 409.
bool may_lack_parent(const Response& response) {
  return response.status == 409 || response.status == 404 || response.status == 403 ||
         response.status == 500;
}

Failure refusal(const Response& response) {
  switch (response.status) {
    case 401:
      return fail(Fault::failed, "{}", kLoginRejected);
    case 403:
      return fail(
          Fault::failed,
          "access was denied (HTTP 403); check that the user may read and write the folder");
    case 404:
    case 409:
      return fail(Fault::failed,
                  "its folder is missing (HTTP {}); check url, and that the disk is mounted",
                  response.status);
    case 200:
    case 405:
    case 501:
      return fail(Fault::failed,
                  "the server does not offer WebDAV there (HTTP {}); check the path in url",
                  response.status);
    default:
      return Failure(explain_status(response));
  }
}

// The standard status for a full server is 507, but some send another and explain in the body.
bool is_full(const Response& response) {
  return response.status == 507 || (response.status >= 400 && response.status != 401 &&
                                    response.status != 429 && says_storage_is_full(response.text));
}

Failure write_refusal(const Response& response) {
  if (!is_full(response)) return refusal(response);
  return fail(
      Fault::no_space, "{}",
      describe_refusal(response, "the storage is full", "", "free some space or raise its quota"));
}

Status check_size(std::optional<std::uint64_t> stored, std::uint64_t sent) {
  if (stored == sent) return {};
  return fail(Fault::failed,
              "the server accepted {} but shows {}; check its free space and any proxy before it",
              count_of(sent, "byte"), stored ? count_of(*stored, "byte") : "no file of that size");
}

enum class Stored : std::uint8_t { now, soon };

// A `name` starts at the backend's folder, a `path` at the top of the server.
class WebDavBackend final : public Backend {
 public:
  explicit WebDavBackend(WebDavSettings settings)
      : root_(settings.path),
        account_(settings.origin + " " + settings.user),
        client_(site_of(std::move(settings))) {}

  [[nodiscard]] bool is_remote() const override { return true; }

  // Not every server heeds If-None-Match.
  [[nodiscard]] bool writes_in_place() const override { return true; }

  Status create(std::stop_token stop) override {
    if (TRY(has_folder(root_, stop))) return {};
    TRY(make_folder(root_, "", stop));
    if (TRY(has_folder(root_, stop))) return {};
    return fail(Fault::failed, "the server makes no folder {}; check the path in url",
                quote("/" + root_));
  }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    const Result<Stored> sent = upload(name, bytes, stop);
    const Status stored = sent ? confirm(name, bytes.size(), stop) : Failure(sent.error());
    if (!stored) return check_quota(stored.error(), bytes.size(), stop);
    return {};
  }

  Result<std::vector<Listed>> put_then_list(const std::string& name, Bytes bytes,
                                            const std::string& folder,
                                            std::stop_token stop) override {
    const Result<Stored> sent = upload(name, bytes, stop);
    if (!sent) return check_quota(sent.error(), bytes.size(), stop);
    if (*sent == Stored::soon) {
      TRY(confirm(name, bytes.size(), stop));
      return list(folder, stop);
    }
    if (folder_of(name) != folder) {
      Result<std::vector<Listed>> names;
      TRY(confirm(name, bytes.size(), stop, [&] { names = list(folder, stop); }));
      return names;
    }
    std::vector<Listed> names = TRY(list(folder, stop));
    const auto own = std::ranges::find(names, name.substr(name.rfind('/') + 1), &Listed::name);
    TRY(check_size(own == names.end() ? std::nullopt : std::optional(own->size), bytes.size()));
    return names;
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    Response response =
        TRY(client_.fetch({"GET", target_of(name), {}, {}, Range{offset, length}}, stop));
    if (is_missing(response)) return fail(Fault::not_found, "the server has no {}", quote(name));
    if (!response.object) return refusal(response);
    return std::move(*response.object);
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    // Nextcloud would keep it in the user's trash bin.
    const Response response =
        TRY(client_.send({"DELETE", target_of(name), {{"x-nc-skip-trashbin", "true"}}}, stop));
    // 207 lists what could not be deleted.
    if (is_missing(response) || (response.succeeded() && response.status != 207)) return {};
    return refusal(response);
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    const Response response =
        TRY(client_.fetch(propfind(folder_target(join(root_, folder)), "1", kAskSizes), stop));
    if (is_missing(response)) return {};
    if (response.status != 207) return refusal(response);
    return parse_folder(response);
  }

  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    if (lacks_quota_) return std::nullopt;
    const std::optional<Resource> root = TRY(describe(folder_target(root_), kAskQuota, stop));
    if (!root) return std::nullopt;
    lacks_quota_ = !root->quota_free;
    if (!root->quota_free) return std::nullopt;
    const std::uint64_t free = *root->quota_free;
    // WebDAV does not name the filesystem, and the used bytes may be this folder's alone. Folders
    // of one account that report about the same free space are taken to share it.
    const DiskSpace space{.total = std::max(free, free + root->quota_used.value_or(0)),
                          .free = free,
                          .device = remote_device(account_, free)};
    has_quota_ = space.is_known();
    return space.is_known() ? std::optional(space) : std::nullopt;
  }

 private:
  // From here on, sending an object twice costs more than asking first whether its folder exists.
  static constexpr std::uint64_t kLarge = 256 * kKiB;
  static constexpr std::size_t kMostKnownFolders = 4096;

  [[nodiscard]] std::string target_of(const std::string& name) const {
    return file_target(join(root_, name));
  }

  // A server may refuse or cut short an upload without saying why. Its quota then tells whether it
  // is full.
  Failure check_quota(const Error& error, std::uint64_t size, const std::stop_token& stop) {
    if (!has_quota_ || (error.fault != Fault::failed && error.fault != Fault::busy)) {
      return Failure(error);
    }
    const std::optional<DiskSpace> left = space(stop).value_or(std::nullopt);
    if (!left || left->free >= size) return Failure(error);
    return fail(Fault::no_space,
                "the storage is full, with {} left; free some space or raise its quota",
                count_of(left->free, "byte"));
  }

  // Nothing if it is missing.
  Result<std::optional<Resource>> describe(std::string target, std::string_view question,
                                           const std::stop_token& stop,
                                           const std::function<void()>& meanwhile = {}) {
    const Response response =
        TRY(client_.fetch(propfind(std::move(target), "0", question), stop, meanwhile));
    if (is_missing(response)) return std::nullopt;
    if (response.status != 207) return refusal(response);
    std::vector<Resource> found = TRY(parse_multistatus(response));
    if (found.empty()) return std::nullopt;
    return std::move(found.front());
  }

  Result<bool> has_folder(const std::string& path, const std::stop_token& stop) {
    const std::optional<Resource> found = TRY(describe(folder_target(path), kAskSizes, stop));
    return found && found->is_folder;
  }

  Status confirm(const std::string& name, std::uint64_t size, const std::stop_token& stop,
                 const std::function<void()>& meanwhile = {}) {
    const auto stored = TRY(describe(target_of(name), kAskSizes, stop, meanwhile));
    return check_size(stored ? stored->size : std::nullopt, size);
  }

  Result<Stored> upload(const std::string& name, Bytes bytes, const std::stop_token& stop) {
    const std::string folder = folder_of(join(root_, name));
    const bool is_nested = folder != root_;
    // Apache reads a whole upload before it says that the folder is missing.
    if (is_nested && bytes.size() >= kLarge && !is_known(folder) &&
        !TRY(has_folder(folder, stop))) {
      TRY(make_inner_folder(folder, stop));
    }
    // Some servers write in place, where a repeat that is cut would ruin a good object.
    Request request{"PUT",
                    target_of(name),
                    {{"content-type", "application/octet-stream"}, {"if-none-match", "*"}},
                    bytes};
    Result<Response> response = client_.send(request, stop);
    if (response && is_nested && may_lack_parent(*response) && !is_full(*response)) {
      TRY(make_inner_folder(folder, stop));
      response = client_.send(request, stop);
    }
    if (response && response->status == 412) {
      if (TRY(holds(name, bytes, stop))) return Stored::now;
      request.headers.erase("if-none-match");
      response = client_.send(request, stop);
    }
    const bool stored = response && response->succeeded();
    set_known(folder, stored);
    if (stored) return response->status == 202 ? Stored::soon : Stored::now;
    return response ? write_refusal(*response) : Failure(response.error());
  }

  Result<bool> holds(const std::string& name, Bytes bytes, const std::stop_token& stop) {
    const Result<Buffer> stored = get(name, 0, bytes.size() + 1, stop);
    if (!stored && stored.error().fault != Fault::not_found) return Failure(stored.error());
    return stored && text_of(stored->bytes()) == text_of(bytes);
  }

  Status make_inner_folder(const std::string& path, const std::stop_token& stop) {
    const Result<Buffer> marker = get(kMarkerName, 0, 1, stop);
    if (!marker && marker.error().fault == Fault::not_found) {
      return fail(Fault::unreachable, "no volume marker in its folder; is the disk mounted?");
    }
    if (!marker) return Failure(marker.error());
    return make_folder(path, root_, stop);
  }

  // Also its missing parents, below `top`.
  Status make_folder(const std::string& path, const std::string& top, const std::stop_token& stop) {
    const Request request{"MKCOL", folder_target(path)};
    Response response = TRY(client_.send(request, stop));
    if (may_lack_parent(response) && !is_full(response) && folder_of(path).size() > top.size()) {
      TRY(make_folder(folder_of(path), top, stop));
      response = TRY(client_.send(request, stop));
    }
    // That it exists should be 405, but the loser of a race is told all sorts of things.
    if (response.succeeded() || (response.status == 405 && !is_full(response)) ||
        TRY(has_folder(path, stop)))
      return {};
    return write_refusal(response);
  }

  bool is_known(const std::string& folder) {
    const std::scoped_lock lock(mutex_);
    return known_folders_.contains(folder);
  }

  void set_known(const std::string& folder, bool known) {
    const std::scoped_lock lock(mutex_);
    if (known_folders_.size() == kMostKnownFolders) known_folders_.clear();
    if (known) {
      known_folders_.insert(folder);
    } else {
      known_folders_.erase(folder);
    }
  }

  const std::string root_;
  const std::string account_;
  Client client_;
  std::atomic<bool> lacks_quota_ = false;
  std::atomic<bool> has_quota_ = false;  // Both are false until the server has been asked.
  std::mutex mutex_;
  std::set<std::string> known_folders_;  // A hint: those that took the last put into them.
};

}  // namespace
}  // namespace strewfs::http

std::unique_ptr<strewfs::Backend> strewfs::make_webdav_backend(WebDavSettings settings) {
  return std::make_unique<http::WebDavBackend>(std::move(settings));
}
