#pragma once

#include <expected>
#include <list>
#include <map>
#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "backends/sftp/channel.h"
#include "backends/sftp/packets.h"

namespace strewfs::sftp {

class Session;

// What a server said to a request. A Result around it tells whether it said anything.
template <typename T>
using Answer = std::expected<T, Refusal>;

// "cannot `action` `path`", with the cause and a remedy. Never Fault::not_found, since servers use
// that code for other things too.
[[nodiscard]] Failure refused(std::string_view action, std::string_view path,
                              const Refusal& refusal);

// A request on its way. Once this is gone its reply is thrown away, and what it opened is closed.
class Pending {
 public:
  Pending(Session& session, std::uint32_t id) : session_(&session), id_(id) {}
  Pending(Pending&& other) noexcept
      : session_(std::exchange(other.session_, nullptr)), id_(other.id_) {}
  Pending& operator=(Pending&&) = delete;
  ~Pending();

  // Waits for the reply; only once.
  template <typename T>
  [[nodiscard]] Result<Answer<T>> get();

 private:
  Session* session_;
  std::uint32_t id_;
};

// An open file or folder. It is closed when this goes, without waiting for the reply.
class Handle {
 public:
  Handle(Session& session, Opened opened) : session_(&session), id_(std::move(opened.handle)) {}
  Handle(Handle&& other) noexcept
      : session_(std::exchange(other.session_, nullptr)), id_(std::move(other.id_)) {}
  Handle& operator=(Handle&&) = delete;
  ~Handle();

  [[nodiscard]] const std::string& id() const { return id_; }

  // For a caller who wants the reply.
  [[nodiscard]] Pending close();

 private:
  Session* session_;
  std::string id_;
};

// A file that stays open for a short while, in case it is read again.
struct OpenFile {
  std::string path;
  Handle handle;
  Attributes attributes;
  std::uint64_t generation = 0;
  Instant opened = SteadyClock::now();
};

// One SFTP conversation, in which many requests are under way at once. It serves one call at a
// time, on any thread, and must outlive its Pendings and Handles.
class Session {
 public:
  [[nodiscard]] static Result<std::unique_ptr<Session>> open(std::unique_ptr<Channel> channel,
                                                             Duration timeout,
                                                             const std::stop_token& stop);
  Session(std::unique_ptr<Channel> channel, Duration timeout);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  // Until `end_call`, waiting fails when `stop` is requested or no byte came for the timeout.
  void begin_call(std::stop_token stop);

  // False if it must not be used again.
  [[nodiscard]] bool end_call();

  // Between calls: takes in late replies and closes old files, without waiting. False as above.
  [[nodiscard]] bool tend();

  // It leaves with the next wait, or at the end of the call.
  [[nodiscard]] Pending send(const Request& request);

  template <typename T>
  [[nodiscard]] Result<Answer<T>> ask(const Request& request) {
    return send(request).get<T>();
  }

  // Ends the session over a reply that the protocol does not allow.
  [[nodiscard]] Failure protest(std::string_view what);

  [[nodiscard]] bool offers(std::string_view extension) const;

  // Whether the server is known to finish each request before it begins the next. The protocol
  // promises that only among the requests for one file.
  [[nodiscard]] bool is_sequential() const;

  // Whether replies to an abandoned call would hold up the next.
  [[nodiscard]] bool is_backed_up() const;

  [[nodiscard]] bool is_stopped() const { return stop_.stop_requested(); }

  // Why it is of no more use.
  [[nodiscard]] const std::optional<Error>& problem() const { return problem_; }

  // Whether a request of the current call has been answered.
  [[nodiscard]] bool has_answered() const { return answered_; }

  void keep_open(OpenFile file);
  [[nodiscard]] bool has_open(const std::string& path) const;
  [[nodiscard]] std::optional<OpenFile> take_open(const std::string& path);

 private:
  friend class Pending;

  struct Slot {
    std::optional<Reply> reply;
    bool wanted = true;
  };

  [[nodiscard]] Result<Reply> receive(std::uint32_t id);
  void forget(std::uint32_t id);
  [[nodiscard]] Status advance();
  [[nodiscard]] Result<bool> exchange();
  [[nodiscard]] Status take_in(Bytes packet);
  Failure break_off(Error error);

  const std::unique_ptr<Channel> channel_;
  const Duration timeout_;
  std::stop_token stop_;
  std::string inbox_;
  std::optional<std::vector<std::string>> extensions_;  // Once the server has greeted.
  std::map<std::uint32_t, Slot> slots_;
  std::uint32_t next_id_ = 0;
  Instant quiet_since_ = SteadyClock::now();
  bool answered_ = false;
  std::optional<Error> problem_;
  std::list<OpenFile> open_files_;  // Last, as closing them uses the rest.
};

template <typename T>
Result<Answer<T>> Pending::get() {
  Reply reply = TRY(session_->receive(id_));
  Session& session = *std::exchange(session_, nullptr);
  if (T* wanted = std::get_if<T>(&reply.body)) return Answer<T>(std::move(*wanted));
  if (Refusal* refusal = std::get_if<Refusal>(&reply.body)) {
    return Answer<T>(std::unexpect, std::move(*refusal));
  }
  return session.protest("the wrong kind of reply");
}

}  // namespace strewfs::sftp
