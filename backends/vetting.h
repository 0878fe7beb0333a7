#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <utility>

namespace strewfs {

// What a mount knows of one backend's past. A marker shows which backend it is, but not that it is
// the current one: a backup and a diverged copy have the same marker. Safe to call from many
// threads.
class Vetting {
 public:
  // The newest record that the backend is known to have stored. If that is gone, it has been
  // rolled back.
  struct Witness {
    std::uint64_t sequence = 0;  // Zero if none is known.
    std::string object;
  };

  // Nothing until its log has been compared with the volume's. Until then it gets no records.
  [[nodiscard]] std::optional<Witness> witness() const {
    const std::scoped_lock lock(mutex_);
    return witness_;
  }
  [[nodiscard]] bool is_vetted() const { return witness().has_value(); }

  // Says that its log holds no other history than the volume's.
  void approve(Witness witness) {
    const std::scoped_lock lock(mutex_);
    witness_ = std::move(witness);
  }

  // Says that it has stored a record. That does not make it vetted.
  void confirm(Witness witness) {
    const std::scoped_lock lock(mutex_);
    if (witness_ && witness_->sequence < witness.sequence) witness_ = std::move(witness);
  }

  // Says that it lacks a record which it had stored. It must then be vetted again.
  void note_rollback() {
    const std::scoped_lock lock(mutex_);
    witness_.reset();
    is_stale_ = true;
  }

  // Whether it may lack fragments, by signs that the keeper has not yet taken over.
  [[nodiscard]] bool is_stale() const {
    const std::scoped_lock lock(mutex_);
    return is_stale_;
  }
  void set_stale(bool is_stale) {
    const std::scoped_lock lock(mutex_);
    is_stale_ = is_stale;
  }

 private:
  mutable std::mutex mutex_;
  std::optional<Witness> witness_;
  bool is_stale_ = false;
};

}  // namespace strewfs
