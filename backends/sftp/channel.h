#pragma once

#include <memory>
#include <stop_token>
#include <string>
#include <string_view>

#include "backends/remote.h"

namespace strewfs::sftp {

// A stream of bytes to and from a server's SFTP service. Its user bounds what waits in either
// direction. For one thread at a time, and of no use after a failure.
class Channel {
 public:
  virtual ~Channel() = default;

  // Only queues them.
  virtual void send(std::string_view bytes) = 0;

  // Moves a bounded amount each way, without waiting, and appends what arrived to `inbox`. False if
  // nothing moved, which is the time to `wait`. Fault::busy if the connection is lost, and
  // Fault::failed if the service ended.
  [[nodiscard]] virtual Result<bool> exchange(std::string& inbox) = 0;

  // Until there may be something to exchange, or the deadline, or `stop`.
  virtual void wait(Instant deadline, const std::stop_token& stop) = 0;

  // Whether all that was sent has left this process.
  [[nodiscard]] virtual bool is_flushed() const = 0;

  [[nodiscard]] virtual bool is_openssh() const = 0;
};

// Logs in, as `log_in` does, and starts the service.
[[nodiscard]] Result<std::unique_ptr<Channel>> open_channel(const SftpSettings& settings,
                                                            const std::stop_token& stop);

}  // namespace strewfs::sftp
