#include "backends/http/connection.h"

#include <curl/curl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <array>
#include <system_error>

#include "backends/http/range_reader.h"
#include "base/heartbeat.h"
#include "base/text.h"
#include "base/units.h"

namespace strewfs::http {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kMostHeaderBytes = 256 * kKiB;
constexpr std::uint64_t kMostRefusalBytes = 64 * kKiB;
constexpr std::uint64_t kMostTextBytes = 64 * kMiB;
constexpr long kPieceSize = 256 * kKiB;

// Otherwise a byte now and then would hold a call for ever.
constexpr Duration kSlowestByte = 4ms;

// Hanging up costs the next call a handshake, so a little that nobody wants is still read.
constexpr std::uint64_t kMostDrainedBytes = 128 * kKiB;
constexpr Duration kLongestDrain = 200ms;

template <typename T>
void set(CURL* easy, CURLoption option, T value) {
  require(curl_easy_setopt(easy, option, value) == CURLE_OK, "libcurl to take its options");
}

template <typename T>
T info(CURL* easy, CURLINFO what) {
  T value{};
  return curl_easy_getinfo(easy, what, &value) == CURLE_OK ? value : T{};
}

// Megabytes that wait in the kernel would make a slow upload look stalled at its end.
int limit_unsent_bytes(void* /*unused*/, curl_socket_t socket, curlsocktype /*purpose*/) {
  const int most = 2 * kPieceSize;
  std::ignore = setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &most, sizeof most);
  return CURL_SOCKOPT_OK;
}

bool is_hang_up(CURLcode code) {
  return code == CURLE_SEND_ERROR || code == CURLE_RECV_ERROR || code == CURLE_GOT_NOTHING ||
         code == CURLE_PARTIAL_FILE || code == CURLE_SEND_FAIL_REWIND;
}

Failure timed_out(const Site& site) {
  return fail(Fault::unreachable, "no answer from {} for {}; check the server and the network",
              site.url.authority(), format_duration(site.timeout));
}

// libcurl's `detail` is shown only for TLS: elsewhere it may repeat a proxy's password.
Failure explain_code(CURLcode code, std::string_view detail, int os_error, const Site& site) {
  const std::string server = site.url.authority();
  const std::string reason =
      os_error != 0 ? std::generic_category().message(os_error) : curl_easy_strerror(code);
  if (is_hang_up(code) && detail.contains("alert") &&
      (detail.contains("certificate") || detail.contains("unknown ca"))) {
    return fail(Fault::failed, "{} wants a client certificate that it trusts: {}; check cert_file",
                server, quote(detail));
  }
  if (code == CURLE_SSL_CONNECT_ERROR && (detail.contains("version") || detail.contains("alert"))) {
    return fail(Fault::failed, "cannot agree on TLS with {}: {}; check that this port serves https",
                server, quote(detail));
  }
  if (is_hang_up(code) || code == CURLE_SSL_CONNECT_ERROR) {
    return fail(Fault::busy, "the connection to {} broke: {}; if this lasts, see the server's log",
                server, curl_easy_strerror(code));
  }
  switch (code) {
    case CURLE_OPERATION_TIMEDOUT:
      return timed_out(site);
    case CURLE_COULDNT_RESOLVE_HOST:
      return fail(Fault::unreachable, "cannot find the host {}; check its name and the network",
                  quote(site.url.host));
    case CURLE_COULDNT_RESOLVE_PROXY:
      return fail(Fault::unreachable,
                  "cannot find the proxy; check https_proxy and http_proxy in the environment");
    case CURLE_COULDNT_CONNECT:
      return fail(Fault::unreachable,
                  "cannot connect to {}: {}; check the address and that the server runs", server,
                  reason);
    case CURLE_PEER_FAILED_VERIFICATION:
      return fail(Fault::failed,
                  "the certificate of {} is not trusted: {}; check the host name and this "
                  "machine's clock, or name the authority that signed it in ca_file",
                  server, quote(detail));
    case CURLE_SSL_CERTPROBLEM:
      return fail(Fault::failed,
                  "cannot use the client certificate: {}; set cert_file and key_file to PEM files "
                  "without a passphrase",
                  quote(detail));
    case CURLE_SSL_CACERT_BADFILE:
      return fail(Fault::failed, "cannot read certificates from {}; set ca_file to a PEM file",
                  site.ca_file.empty() ? "the system's store" : quote(site.ca_file));
    default:
      return fail(Fault::failed, "cannot talk to {}: {}; check the address, with its port", server,
                  curl_easy_strerror(code));
  }
}

// One request and its response, on handles that it borrows.
class Transfer {
 public:
  Transfer(CURLM* multi, CURL* easy, const Site& site, const Request& request)
      : multi_(multi), easy_(easy), site_(site), request_(request) {
    set(easy_, CURLOPT_URL, (site.url.origin() + request.target).c_str());
    set_method();
    set_headers();
    set(easy_, CURLOPT_ERRORBUFFER, detail_.data());
    set(easy_, CURLOPT_HEADERFUNCTION, &pass_to<&Transfer::take_header>);
    set(easy_, CURLOPT_HEADERDATA, this);
    set(easy_, CURLOPT_WRITEFUNCTION, &pass_to<&Transfer::take_body>);
    set(easy_, CURLOPT_WRITEDATA, this);
    require(curl_multi_add_handle(multi_, easy_) == CURLM_OK, "libcurl to take a request");
  }
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;
  ~Transfer() {
    curl_multi_remove_handle(multi_, easy_);
    set(easy_, CURLOPT_ERRORBUFFER, static_cast<char*>(nullptr));
  }

  // Does what can be done without waiting.
  void advance() {
    int count = 0;
    if (curl_multi_perform(multi_, &count) != CURLM_OK) code_ = CURLE_OUT_OF_MEMORY;
    if (const CURLMsg* done = curl_multi_info_read(multi_, &count)) code_ = done->data.result;
    if (const auto sent = info<curl_off_t>(easy_, CURLINFO_SIZE_UPLOAD_T); sent != sent_) {
      sent_ = sent;
      note_progress();
    }
  }

  Result<Response> finish(const std::stop_token& stop) {
    const std::stop_callback wake(stop, [this] { curl_multi_wakeup(multi_); });
    const Instant began = last_progress_ = SteadyClock::now();
    Instant drain_until = Instant::max();
    while (!code_) {
      const Instant now = SteadyClock::now();
      if (stop.stop_requested()) {
        drain_until = std::min(drain_until, now + kLongestDrain);
        if (now >= drain_until || !is_worth_draining()) {
          return fail(Fault::failed, "the call was abandoned");
        }
      }
      if (now >= last_progress_ + site_.timeout) return timed_out(site_);
      const auto moved = static_cast<std::int64_t>(sent_ + header_bytes_ + body_bytes_);
      if (!request_.sink && now >= began + site_.timeout + (moved * kSlowestByte)) {
        return fail(Fault::unreachable, "{} only trickles; check the server and the network",
                    site_.url.authority());
      }
      const Instant until = std::min({last_progress_ + site_.timeout, drain_until, now + 1s});
      const auto wait = static_cast<int>(std::chrono::ceil<Duration>(until - now).count());
      if (curl_multi_poll(multi_, nullptr, 0, wait, nullptr) != CURLM_OK) {
        return fail(Fault::busy, "cannot wait for the network; this machine is short of memory");
      }
      advance();
    }
    return conclude();
  }

  [[nodiscard]] bool left_open() const {
    return code_ == CURLE_OK && info<curl_socket_t>(easy_, CURLINFO_ACTIVESOCKET) > 0;
  }

  // libcurl starts over by itself in most such cases, but not in the middle of an upload.
  [[nodiscard]] bool met_stale_connection() const {
    return code_ && is_hang_up(*code_) && header_bytes_ == 0 &&
           info<long>(easy_, CURLINFO_NUM_CONNECTS) == 0;
  }

 private:
  template <bool (Transfer::*Take)(std::string_view)>
  static std::size_t pass_to(char* data, std::size_t /*one*/, std::size_t size, void* self) {
    auto& transfer = *static_cast<Transfer*>(self);
    transfer.note_progress();
    return (transfer.*Take)({data, size}) ? size : CURL_WRITEFUNC_ERROR;
  }

  void set_method() {
    if (request_.method == "GET" || request_.method == "DELETE") {
      set(easy_, CURLOPT_HTTPGET, 1L);
    } else {
      // Unlike an upload, this sends a small body in one packet with the headers.
      set(easy_, CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request_.body.size()));
      set(easy_, CURLOPT_POSTFIELDS, request_.body.empty() ? "" : text_of(request_.body).data());
    }
    set(easy_, CURLOPT_CUSTOMREQUEST, request_.method.c_str());
  }

  void set_headers() {
    Headers headers = request_.headers;
    // An empty value keeps libcurl from sending its own.
    headers.insert({{"accept-encoding", "identity"}, {"content-type", ""}, {"expect", ""}});
    if (request_.range) headers["range"] = range_header(*request_.range);
    for (const auto& [name, value] : headers) {
      const std::string line = value.empty() ? name + ":" : name + ": " + value;
      lines_.reset(curl_slist_append(lines_.release(), line.c_str()));
      require(lines_ != nullptr, "the system to have memory left");
    }
    set(easy_, CURLOPT_HTTPHEADER, lines_.get());
  }

  void note_progress() {
    last_progress_ = SteadyClock::now();
    Heartbeat::note_progress();
  }

  bool take_header(std::string_view line) {
    header_bytes_ += line.size();
    if (header_bytes_ > kMostHeaderBytes) return reject(too_long());
    if (body_bytes_ > 0) return true;  // A trailer.
    if (line.starts_with("HTTP/")) {
      response_ = {};  // What came before was an interim answer or a challenge.
      reader_.reset();
    } else if (const std::size_t colon = line.find(':'); colon != std::string_view::npos) {
      response_.headers[lower_case(line.substr(0, colon))] = trim(line.substr(colon + 1));
    } else if (trim(line).empty()) {
      return begin_body();
    }
    return true;
  }

  bool begin_body() {
    response_.status = static_cast<int>(info<long>(easy_, CURLINFO_RESPONSE_CODE));
    if (!request_.range || !RangeReader::applies_to(response_)) return true;
    Result<RangeReader> reader = RangeReader::begin(*request_.range, response_);
    if (!reader) return reject(std::move(reader).error());
    reader_ = std::move(*reader);
    return true;
  }

  bool take_body(std::string_view piece) {
    body_bytes_ += piece.size();
    if (reader_) {
      if (reader_->is_full()) unwanted_bytes_ += piece.size();
      reader_->take(bytes_of(piece));
      has_enough_ = unwanted_bytes_ > kMostDrainedBytes;
    } else if (request_.sink && response_.succeeded()) {
      has_enough_ = !request_.sink(piece);
    } else {
      response_.text += piece;
      if (response_.text.size() > kMostTextBytes) return reject(too_long());
      has_enough_ = !response_.succeeded() && response_.text.size() > kMostRefusalBytes;
    }
    return !has_enough_;
  }

  bool reject(Error problem) {
    problem_ = std::move(problem);
    return false;
  }

  [[nodiscard]] Error too_long() const {
    return fail(Fault::failed, "the answer of {} is far too long; check its address in the config",
                site_.url.authority())
        .error();
  }

  [[nodiscard]] bool is_worth_draining() const {
    if (!request_.range) return false;
    const std::uint64_t size =
        parse_count(response_.header("content-length")).value_or(request_.range->length);
    return excess(size, body_bytes_) <= kMostDrainedBytes;
  }

  Result<Response> conclude() {
    if (problem_) return Failure(*problem_);
    if (*code_ != CURLE_OK && info<long>(easy_, CURLINFO_HTTP_CONNECTCODE) == 407) {
      return Failure(explain_status({.status = 407}));
    }
    // A server that refuses an upload may hang up on the rest of it.
    const bool refused_upload = *code_ == CURLE_SEND_ERROR && response_.status >= 400;
    if (*code_ != CURLE_OK && !has_enough_ && !refused_upload) {
      return explain_code(*code_, detail_.data(),
                          static_cast<int>(info<long>(easy_, CURLINFO_OS_ERRNO)), site_);
    }
    if (response_.status < 200) return explain_code(CURLE_PARTIAL_FILE, {}, 0, site_);
    if (reader_) response_.object = TRY(reader_->finish());
    response_.target = request_.target;
    if (const char* location = info<char*>(easy_, CURLINFO_REDIRECT_URL)) {
      response_.location = location;
    }
    response_.retry_after = std::chrono::seconds(
        std::clamp<curl_off_t>(info<curl_off_t>(easy_, CURLINFO_RETRY_AFTER), 0, 3600));
    return std::move(response_);
  }

  CURLM* const multi_;
  CURL* const easy_;
  const Site& site_;
  const Request& request_;
  std::unique_ptr<curl_slist, void (*)(curl_slist*)> lines_{nullptr, curl_slist_free_all};
  std::array<char, CURL_ERROR_SIZE> detail_{};

  Instant last_progress_;
  curl_off_t sent_ = 0;
  std::uint64_t header_bytes_ = 0;
  std::uint64_t body_bytes_ = 0;
  std::uint64_t unwanted_bytes_ = 0;
  bool has_enough_ = false;

  Response response_;
  std::optional<RangeReader> reader_;
  std::optional<Error> problem_;
  std::optional<CURLcode> code_;  // Once it has ended.
};

CURLM* new_multi() {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  require(started == CURLE_OK, "libcurl to start");
  return curl_multi_init();
}

}  // namespace

Connection::Connection(const Site& site)
    : site_(site),
      multi_(new_multi(), [](CURLM* multi) { curl_multi_cleanup(multi); }),
      easy_(curl_easy_init(), curl_easy_cleanup) {
  require(multi_ && easy_, "the system to have memory left");
  CURL* easy = easy_.get();
  set(easy, CURLOPT_USERAGENT, "strewfs");
  set(easy, CURLOPT_PROTOCOLS_STR, "http,https");
  // With one request a connection, HTTP/2 would add only its flow control.
  set(easy, CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  set(easy, CURLOPT_PATH_AS_IS, 1L);
  set(easy, CURLOPT_NETRC, long{CURL_NETRC_IGNORED});
  set(easy, CURLOPT_NOSIGNAL, 1L);
  set(easy, CURLOPT_QUICK_EXIT, 1L);  // Or a stopped call would wait for its name look-up.
  set(easy, CURLOPT_CONNECTTIMEOUT_MS, long{std::min<Duration>(site.timeout, 1h).count()});
  set(easy, CURLOPT_TCP_NODELAY, 1L);
  set(easy, CURLOPT_TCP_KEEPALIVE, 1L);
  set(easy, CURLOPT_SOCKOPTFUNCTION, &limit_unsent_bytes);
  set(easy, CURLOPT_BUFFERSIZE, kPieceSize);
  set(easy, CURLOPT_UPLOAD_BUFFERSIZE, kPieceSize);
  set(easy, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
  if (site.url.is_loopback()) set(easy, CURLOPT_PROXY, "");
  if (!site.ca_file.empty()) {
    set(easy, CURLOPT_CAINFO, site.ca_file.c_str());
    set(easy, CURLOPT_CAPATH, static_cast<char*>(nullptr));
  }
  if (!site.cert_file.empty()) {
    set(easy, CURLOPT_SSLCERT, site.cert_file.c_str());
    set(easy, CURLOPT_SSLKEY, site.key_file.c_str());
    set(easy, CURLOPT_KEYPASSWD, "");  // Or OpenSSL would ask the terminal.
  }
  if (!site.user.empty()) {
    set(easy, CURLOPT_USERNAME, site.user.c_str());
    set(easy, CURLOPT_PASSWORD, site.password.c_str());
  }
}

Connection::~Connection() = default;

Result<Response> Connection::exchange(const Request& request, Login login,
                                      const std::stop_token& stop,
                                      const std::function<void()>& meanwhile) {
  set(easy_.get(), CURLOPT_HTTPAUTH, login == Login::basic ? CURLAUTH_BASIC : CURLAUTH_DIGEST);
  Transfer transfer(multi_.get(), easy_.get(), site_, request);
  transfer.advance();
  if (meanwhile) meanwhile();
  Result<Response> response = transfer.finish(stop);
  open_ = transfer.left_open();
  stale_ = !response && transfer.met_stale_connection();
  return response;
}

bool Connection::wants_digest() const {
  const auto offered = static_cast<unsigned long>(info<long>(easy_.get(), CURLINFO_HTTPAUTH_AVAIL));
  return (offered & (CURLAUTH_BASIC | CURLAUTH_DIGEST)) == CURLAUTH_DIGEST;
}

}  // namespace strewfs::http
