#include "backends/sftp/channel.h"

#include <libssh/callbacks.h>

#include <optional>

#include "backends/sftp/login.h"
#include "backends/sftp/options.h"
#include "backends/sftp/socket.h"

namespace strewfs::sftp {
namespace {

class SshChannel final : public Channel {
 public:
  explicit SshChannel(Duration timeout) : ssh_(timeout) {}

  Status open(const SftpSettings& settings, const std::stop_token& stop) {
    const SigpipeShield shield;
    TRY(log_in(ssh_, settings, stop));
    by_proxy_ = !option_of(ssh_, SSH_OPTIONS_PROXYCOMMAND).empty();
    channel_ = ssh_channel_new(ssh_.get());
    if (channel_ == nullptr) return ssh_.lost();
    ssh_callbacks_init(&callbacks_);
    ssh_set_channel_callbacks(channel_, &callbacks_);

    int outcome =
        TRY(ssh_.finish(SSH_AGAIN, stop, [&] { return ssh_channel_open_session(channel_); }));
    if (outcome == SSH_OK) {
      outcome = TRY(ssh_.finish(SSH_AGAIN, stop,
                                [&] { return ssh_channel_request_subsystem(channel_, "sftp"); }));
    }
    if (outcome == SSH_OK) return {};
    if (is_closed()) return ssh_.lost();
    return fail(Fault::failed,
                "the server took the login but offers no SFTP ({}); enable it there, as with "
                "`Subsystem sftp internal-sftp` in sshd_config",
                ssh_.complaint());
  }

  void send(std::string_view bytes) override { outbox_ += bytes; }

  Result<bool> exchange(std::string& inbox) override {
    std::optional<SigpipeShield> shield;
    if (by_proxy_) shield.emplace();
    const std::uint64_t before = ssh_.traffic();
    const int outcome = pump();
    const bool arrived = !arrived_.empty();
    inbox += arrived_;
    arrived_.clear();
    // Last words are passed on before the failure, which comes again.
    if (arrived || outcome >= 0) return arrived || ssh_.traffic() != before;
    if (is_closed()) return ssh_.lost();
    return fail(Fault::failed,
                "the server's SFTP service ended; check that `sftp` works for this user, and the "
                "server's log");
  }

  void wait(Instant deadline, const std::stop_token& stop) override { ssh_.wait(deadline, stop); }

  [[nodiscard]] bool is_flushed() const override {
    return outbox_.empty() && (ssh_get_status(ssh_.get()) & SSH_WRITE_PENDING) == 0;
  }

  [[nodiscard]] bool is_openssh() const override { return ssh_get_openssh_version(ssh_.get()) > 0; }

 private:
  // libssh reads 4 KiB at a time.
  static constexpr int kMostReads = 32;

  // Taking all that arrives also makes libssh keep the channel's window open.
  static int on_data(ssh_session /*session*/, ssh_channel /*channel*/, void* data,
                     std::uint32_t size, int is_stderr, void* self) {
    if (is_stderr == 0)
      static_cast<SshChannel*>(self)->arrived_.append(static_cast<char*>(data), size);
    return static_cast<int>(size);
  }

  [[nodiscard]] bool is_closed() const {
    return (ssh_get_status(ssh_.get()) & (SSH_CLOSED | SSH_CLOSED_ERROR)) != 0;
  }

  // Negative once the stream has ended.
  int pump() {
    if (is_closed()) return SSH_ERROR;
    if (!outbox_.empty()) {
      const int taken = ssh_channel_write(channel_, outbox_.data() + sent_,
                                          static_cast<std::uint32_t>(outbox_.size() - sent_));
      if (taken < 0) return taken;
      sent_ += taken;
      if (2 * sent_ >= outbox_.size()) outbox_.erase(0, std::exchange(sent_, 0));
    }
    for (int reads = 0; reads < kMostReads; ++reads) {
      const std::uint64_t before = ssh_.traffic();
      if (const int outcome = ssh_channel_poll(channel_, 0); outcome < 0) return outcome;
      if (ssh_.traffic() == before) break;
    }
    return is_closed() ? SSH_ERROR : SSH_OK;
  }

  std::string outbox_;
  std::size_t sent_ = 0;
  std::string arrived_;
  bool by_proxy_ = false;
  ssh_channel_callbacks_struct callbacks_{.userdata = this, .channel_data_function = on_data};
  Ssh ssh_;                        // After all that libssh points to.
  ssh_channel channel_ = nullptr;  // The session owns it.
};

}  // namespace

Result<std::unique_ptr<Channel>> open_channel(const SftpSettings& settings,
                                              const std::stop_token& stop) {
  auto channel = std::make_unique<SshChannel>(settings.timeout);
  TRY(channel->open(settings, stop));
  return channel;
}

}  // namespace strewfs::sftp
