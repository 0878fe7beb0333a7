#pragma once

#include <atomic>

#include "base/clock.h"

namespace strewfs {

// When some work last moved bytes. Deadlines count from here, so that a slow transfer is told from
// a dead one. Safe to use from many threads.
class Heartbeat {
 public:
  // While it lives, `note_progress` on this thread beats `heart`, and those of the scopes around
  // it.
  class Scope {
   public:
    explicit Scope(Heartbeat& heart) : heart_(heart), outer_(innermost()) { innermost() = this; }
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    ~Scope() { innermost() = outer_; }

   private:
    friend class Heartbeat;
    static Scope*& innermost() {
      thread_local Scope* scope = nullptr;
      return scope;
    }

    Heartbeat& heart_;
    Scope* outer_;
  };

  // For whatever moves a large object piece by piece.
  static void note_progress() {
    for (const Scope* scope = Scope::innermost(); scope != nullptr; scope = scope->outer_) {
      scope->heart_.beat();
    }
  }

  void beat() { last_ = SteadyClock::now(); }

  // The clock's epoch if it has never beaten.
  [[nodiscard]] Instant last() const { return last_; }

 private:
  std::atomic<Instant> last_{};
};

}  // namespace strewfs
