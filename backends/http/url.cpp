#include "backends/http/url.h"

#include <curl/curl.h>

#include <memory>

#include "backends/http/message.h"
#include "base/text.h"

namespace strewfs::http {
namespace {

std::string escape_all_but(std::string_view text, std::string_view marks) {
  std::string escaped;
  for (const char c : text) {
    if ((c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
        marks.contains(c)) {
      escaped += c;
    } else {
      escaped += fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return escaped;
}

std::string part_of(CURLU* url, CURLUPart part, unsigned flags = 0) {
  char* text = nullptr;
  if (curl_url_get(url, part, &text, flags) != CURLUE_OK) return {};
  const std::unique_ptr<char, void (*)(void*)> owner(text, curl_free);
  return text;
}

Failure malformed() {
  return fail(Fault::failed,
              "the server's address is not of the form \"https://host[:port]\" or "
              "\"http://host[:port]\"; correct it in the config");
}

}  // namespace

std::string escape(std::string_view text) { return escape_all_but(text, "-._~"); }

std::string escape_path(std::string_view text) { return escape_all_but(text, "-._~/"); }

std::string unescape(std::string_view text) {
  std::string plain;
  for (std::size_t i = 0; i < text.size(); ++i) {
    std::byte value{};
    if (text[i] == '%' && from_hex(text.substr(i + 1, 2), {&value, 1})) {
      plain += static_cast<char>(value);
      i += 2;
    } else {
      plain += text[i];
    }
  }
  return plain;
}

std::string join(std::string_view first, std::string_view second) {
  return fmt::format("{}{}{}", first, first.empty() || second.empty() ? "" : "/", second);
}

Result<Url> Url::parse(const std::string& text) {
  const std::unique_ptr<CURLU, void (*)(CURLU*)> parsed(curl_url(), curl_url_cleanup);
  if (curl_url_set(parsed.get(), CURLUPART_URL, text.c_str(), 0) != CURLUE_OK) return malformed();
  Url url{part_of(parsed.get(), CURLUPART_SCHEME),
          lower_case(part_of(parsed.get(), CURLUPART_HOST)),
          part_of(parsed.get(), CURLUPART_PORT, CURLU_NO_DEFAULT_PORT),
          part_of(parsed.get(), CURLUPART_PATH)};
  if (url.scheme != "http" && url.scheme != "https") return malformed();
  if (const std::string query = part_of(parsed.get(), CURLUPART_QUERY); !query.empty()) {
    url.target += "?" + query;
  }
  return url;
}

Result<Url> Url::parse_origin(const std::string& text) {
  Url url = TRY(parse(text));
  if (url.target != "/") return malformed();
  return url;
}

bool Url::is_loopback() const {
  return host == "localhost" || host.ends_with(".localhost") || host == "[::1]" ||
         (host.starts_with("127.") && host.find_first_not_of("0123456789.") == std::string::npos);
}

}  // namespace strewfs::http
