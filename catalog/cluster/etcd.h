#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <stop_token>

#include "backends/http/client.h"
#include "catalog/cluster/gateway.h"
#include "catalog/cluster/settings.h"

namespace strewfs::cluster {

// The keys under one prefix of an etcd. Each call is one attempt on one endpoint, and after a
// failure the next call takes the next endpoint. A change that failed may yet be made.
// Safe to call from many threads.
class Etcd {
 public:
  using Reply = gateway::Reply;

  // A call fails after `timeout` without progress.
  Etcd(const Settings& settings, std::string prefix, Duration timeout);

  [[nodiscard]] std::size_t endpoints() const { return endpoints_.size(); }

  [[nodiscard]] Result<Reply> read(const std::string& key, const std::stop_token& stop);
  [[nodiscard]] Result<Board> read_all(const std::stop_token& stop);

  // If a guard fails, the reply has the key `otherwise`.
  [[nodiscard]] Result<Reply> change(const Change& change, const std::string& otherwise,
                                     const std::stop_token& stop);

  [[nodiscard]] Result<Reply> grant(Duration time_to_live, const std::stop_token& stop);

  // For a lease that has ended, the reply has no `seconds_to_live`.
  [[nodiscard]] Result<Reply> keep_alive(LeaseId lease, const std::stop_token& stop);

  // One that has ended already is no failure.
  [[nodiscard]] Status revoke(LeaseId lease, const std::stop_token& stop);

  // Has etcd forget all of its history before `revision`, under any prefix. Any answer is a
  // success.
  [[nodiscard]] Status compact(Revision revision, const std::stop_token& stop);

  // Passes on the events from revision `from`, in order and in whole revisions, until none has come
  // for the timeout. Fault::not_found if that revision is compacted.
  [[nodiscard]] Status watch(Revision from, const std::function<void(std::vector<Event>)>& take,
                             const std::stop_token& stop);

 private:
  struct Endpoint {
    std::string name;
    std::unique_ptr<http::Client> calls;
    std::unique_ptr<http::Client> watches;  // Apart, since a timeout closes every connection.
  };

  [[nodiscard]] Result<Reply> call(const char* path, const std::string& body,
                                   const std::stop_token& stop);
  [[nodiscard]] Failure pass_over(std::size_t turn, const Error& why);

  const std::string prefix_;
  std::vector<Endpoint> endpoints_;
  std::atomic<std::size_t> turn_;
};

}  // namespace strewfs::cluster
