#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "backends/member.h"
#include "backends/reserve.h"
#include "base/heartbeat.h"

namespace strewfs {

// The part of a Member that its calls go through, and that they keep alive: it checks the marker
// around them, and keeps the member's health. Safe to call from many threads.
class Guard final : public Backend {
 public:
  Guard(const MemberSetup& setup, Key volume_key);

  [[nodiscard]] bool is_remote() const override { return inner_->is_remote(); }
  [[nodiscard]] bool writes_in_place() const override { return inner_->writes_in_place(); }
  Status create(std::stop_token stop) override { return inner_->create(stop); }
  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override;
  Result<std::vector<Listed>> put_then_list(const std::string& name, Bytes bytes,
                                            const std::string& folder,
                                            std::stop_token stop) override;
  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override;
  Result<std::optional<Buffer>> peek(const std::string& name, std::uint64_t length,
                                     std::stop_token stop) override;
  Status remove(const std::string& name, std::stop_token stop) override;
  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override;

  // Always looks at the marker, so it serves as the check.
  Result<std::optional<DiskSpace>> space(std::stop_token stop) override;

  [[nodiscard]] BackendId id() const { return id_; }
  [[nodiscard]] Heartbeat& heart() { return heart_; }
  [[nodiscard]] const std::shared_ptr<Speedometer>& speedometer() const { return speedometer_; }
  [[nodiscard]] MemberHealth health() const;
  [[nodiscard]] bool online() const;
  [[nodiscard]] Duration silence() const;

  void shun(Duration duration);
  void note_reserve_filled();
  void go_offline(const Error& problem, bool for_good);
  void await_answer(Instant since);

  // True for one caller when it is time to look again; that caller must call `end_check`.
  bool begin_check();
  void end_check();

 private:
  Status verify(const std::stop_token& stop);
  Status verify_unless_fresh(const std::stop_token& stop);
  Result<std::optional<DiskSpace>> measure(const std::stop_token& stop);
  template <typename T>
  Result<T> observe(Result<T> result, const std::stop_token& stop);
  template <typename Put>
  auto put_with_reserve(ReserveFor purpose, const std::stop_token& stop, const Put& put);
  void note_answer();
  void note_put(const Status& stored, std::uint64_t bytes, const std::stop_token& stop);

  const std::string name_;
  const std::shared_ptr<Backend> inner_;
  const Key volume_key_;
  const std::shared_ptr<Speedometer> speedometer_ = std::make_shared<Speedometer>();
  std::atomic<BackendId> id_ = 0;
  Heartbeat heart_;

  mutable std::mutex mutex_;
  MemberHealth health_;
  Instant verified_;
  Instant checked_;  // When the last check ended, or it went offline.
  std::optional<Instant> awaited_since_;
  Duration shun_for_{};
  int checks_ = 0;  // Counted only as far as it matters.
  bool checking_ = false;
  bool was_lost_ = false;
  bool banished_ = false;
};

}  // namespace strewfs
