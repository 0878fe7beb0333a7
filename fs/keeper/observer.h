#pragma once

#include <functional>
#include <thread>

#include "availability/strategy.h"
#include "fs/keeper/alerts.h"
#include "fs/keeper/logbook.h"
#include "fs/keeper/settings.h"
#include "fs/store/placer.h"

namespace strewfs {

// The thread that watches the backends. It probes them, sees what real traffic has found, keeps
// each one's history, and corrects the availabilities that placement goes by. Safe to call from
// many threads.
class Observer {
 public:
  struct Needs {
    Fleet& fleet;
    Placer& placer;
    Catalog& catalog;
    Logbook& logbook;
    Alerts& alerts;
    std::function<KeeperSettings()> settings;
    std::function<void()> changed;  // Called when a backend's state or estimate has.
  };

  explicit Observer(Needs needs);

  // An outage of a few seconds does not show, nor does its time run while all backends are out.
  [[nodiscard]] NodeView view_of(const Member& member) const;

 private:
  void run(const std::stop_token& stop);

  // True if some backend is down, or has just changed.
  bool look(Duration elapsed, const KeeperSettings& settings);
  bool book(const Member& member, bool down, Duration elapsed, const KeeperSettings& settings);
  void correct_estimates(const KeeperSettings& settings);

  const Needs needs_;

  // Only the thread touches these.
  std::map<std::string, Placer::Estimate> estimates_;
  std::shared_ptr<const Policy> policy_;
  bool cut_off_ = false;

  std::jthread thread_;
};

}  // namespace strewfs
