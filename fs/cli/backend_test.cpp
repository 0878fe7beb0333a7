#include <algorithm>
#include <atomic>
#include <cmath>
#include <csignal>
#include <filesystem>
#include <future>
#include <nlohmann/json.hpp>

#include "backends/locations.h"
#include "base/text.h"
#include "base/units.h"
#include "base/worker_pool.h"
#include "fs/cli/backend_trial.h"
#include "fs/cli/open_backend.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/output.h"
#include "fs/cli/volume_options.h"
#include "fs/mount/json.h"
#include "fs/volume/state_folder.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLongestSilence = 15s;
constexpr Duration kLongestTrial = 45s;
constexpr Duration kLongestCleanUp = 10s;

std::atomic<bool> interrupted = false;

// The first signal lets the trials clean up, and the second ends the program.
void catch_interrupts() {
  struct sigaction action{};
  action.sa_handler = [](int) { interrupted = true; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) sigaction(number, &action, nullptr);
}

struct Candidate {
  BackendConfig config;
  std::shared_ptr<Backend> backend;
  Trial trial;
};

Result<std::vector<Candidate>> choose(const Config& config, const std::vector<std::string>& names) {
  for (const std::string& name : names) {
    if (std::ranges::count(config.backends, name, &BackendConfig::name) > 0) continue;
    std::string known;
    for (const BackendConfig& backend : config.backends) known += " " + quote(backend.name);
    return fail(Fault::invalid, "{} has no backend {}. Name any of:{}.", config.path,
                name.contains("://") ? "whose name is a URL" : quote(name), known);
  }
  std::vector<Candidate> chosen;
  for (const BackendConfig& backend : config.backends) {
    if (!names.empty() && std::ranges::count(names, backend.name) == 0) continue;
    auto opened = TRY(open_backend(backend, std::min(config.io_timeout, kLongestSilence)));
    chosen.push_back({backend, std::move(opened)});
  }
  return chosen;
}

Result<TrialTerms> terms_for(const Config& config, const BackendTestArguments& arguments) {
  const auto is_missing = [](const std::string& path) {
    std::error_code unreadable;
    return std::filesystem::symlink_status(path, unreadable).type() ==
           std::filesystem::file_type::not_found;
  };
  if (is_missing(config.key_file) &&
      is_missing(StateFolder(real_disk(), config.state_dir).current())) {
    return TrialTerms{.may_be_blank = true};
  }
  return TrialTerms{TRY(load_key(config, arguments.volume)), arguments.is_new};
}

// A trial that is stuck in a call to a dead disk is left behind.
void run_trials(std::vector<Candidate>& candidates, const TrialTerms& terms) {
  WorkerPool workers({.threads = candidates.size(), .patience = 100ms});
  const std::stop_source stop;
  std::vector<std::future<Trial>> trials;
  for (const Candidate& candidate : candidates) {
    const auto outcome = std::make_shared<std::promise<Trial>>();
    trials.push_back(outcome->get_future());
    require(workers.submit([outcome, candidate, terms, token = stop.get_token()] {
      outcome->set_value(try_backend(*candidate.backend, candidate.config.address, terms, token));
    }),
            "room for every backend");
  }

  ProgressLine line;
  const auto is_done = [](const auto& trial) {
    return trial.wait_for(0s) == std::future_status::ready;
  };
  const auto wait = [&](Duration longest, bool heed_interrupts) {
    const Instant deadline = SteadyClock::now() + longest;
    for (std::size_t at = 0; at < trials.size(); ++at) {
      line.show("testing " + printable(candidates[at].config.name));
      while (trials[at].wait_for(50ms) != std::future_status::ready) {
        if (SteadyClock::now() > deadline || (heed_interrupts && interrupted)) return;
      }
    }
  };
  wait(kLongestTrial, true);
  std::vector<bool> in_time(trials.size());
  std::transform(trials.begin(), trials.end(), in_time.begin(), is_done);
  stop.request_stop();
  wait(kLongestCleanUp, false);

  for (std::size_t at = 0; at < trials.size(); ++at) {
    Trial& trial = candidates[at].trial;
    if (is_done(trials[at])) trial = trials[at].get();
    if (in_time[at]) continue;
    trial.problem = fail(Fault::unreachable, "the test did not end in {}. Check its line or disk.",
                         format_duration(kLongestTrial))
                        .error();
  }
}

void find_twins(std::vector<Candidate>& candidates) {
  std::map<BackendId, std::string> names;
  for (auto& [config, backend, trial] : candidates) {
    if (trial.marker != Trial::Marker::own) continue;
    const auto [first, is_new] = names.emplace(trial.id, config.name);
    if (is_new) continue;
    trial.problem = fail(Fault::failed,
                         "it has the marker of {}, so it is that place or a copy of it, and adds "
                         "no safety. Remove one of the two.",
                         quote(first->second))
                        .error();
  }
}

// Backends that were not named count too, since a new one may share a disk with any of them. A
// folder that failed does not: the mount point of an unplugged disk lies on some other disk.
std::vector<std::string> find_warnings(const Config& config,
                                       const std::vector<Candidate>& candidates) {
  std::vector<MemberSetup> setups;
  for (const BackendConfig& backend : config.backends) {
    const bool failed = std::ranges::any_of(candidates, [&](const Candidate& candidate) {
      return candidate.config.name == backend.name && candidate.trial.problem;
    });
    if (!failed || backend.is_remote()) setups.push_back(member_setup(backend));
  }
  return location_warnings(setups, config.survive_loss_of);
}

const char* name_of(Trial::Marker marker) {
  constexpr std::array kNames = {"unknown", "none", "own", "other"};
  return kNames.at(std::to_underlying(marker));
}

Json to_json(const std::vector<Candidate>& candidates, bool ok,
             const std::vector<std::string>& warnings) {
  const auto whole = [](std::optional<double> rate) {
    return rate ? Json(std::llround(*rate)) : Json();
  };
  Json backends = Json::array();
  for (const auto& [config, backend, trial] : candidates) {
    backends.push_back({{"name", config.name},
                        {"location", config.location()},
                        {"ok", !trial.problem},
                        {"marker", name_of(trial.marker)},
                        {"latency_seconds", or_null(trial.latency)},
                        {"upload_bytes_per_second", whole(trial.upload)},
                        {"download_bytes_per_second", whole(trial.download)},
                        {"problem", trial.problem ? Json(trial.problem->describe()) : Json()}});
  }
  return {{"ok", ok}, {"backends", backends}, {"warnings", warnings}};
}

void print_report(const std::vector<Candidate>& candidates,
                  const std::vector<std::string>& warnings) {
  const auto speed = [](std::optional<double> rate) {
    return rate ? format_size(static_cast<std::uint64_t>(*rate)) + "/s" : "-";
  };
  std::vector<std::vector<std::string>> rows = {
      {"BACKEND", "RESULT", "MARKER", "LATENCY", "UPLOAD", "DOWNLOAD", "LOCATION"}};
  std::string notes;
  for (const auto& [config, backend, trial] : candidates) {
    const std::string name = printable(config.name);
    rows.push_back({name, trial.problem ? "FAILED" : "ok", name_of(trial.marker),
                    trial.latency ? fmt::format("{:.1f} ms", *trial.latency * 1000) : "-",
                    speed(trial.upload), speed(trial.download), printable(config.location())});
    if (trial.problem) {
      notes += fmt::format("{}: {}\n", name, trial.problem->describe());
    } else if (!trial.upload) {
      notes += name + ": its folder does not exist yet, and will be made. Is its disk mounted?\n";
    }
  }
  for (const std::string& warning : warnings) notes += fmt::format("warning: {}\n", warning);
  print_table(rows);
  if (!notes.empty()) fmt::print("\n{}", notes);
}

}  // namespace

Result<Exit> run_backend_test(const BackendTestArguments& arguments) {
  const Config config = TRY(load_config(arguments.volume.config));
  std::vector<Candidate> candidates = TRY(choose(config, arguments.names));
  const TrialTerms terms = TRY(terms_for(config, arguments));
  catch_interrupts();
  run_trials(candidates, terms);
  if (interrupted) return fail(Fault::failed, "the test was interrupted");
  find_twins(candidates);

  const bool ok = std::ranges::none_of(
      candidates, [](const Candidate& candidate) { return candidate.trial.problem.has_value(); });
  const std::vector<std::string> warnings = find_warnings(config, candidates);
  if (arguments.json) {
    fmt::print("{}\n", to_text(to_json(candidates, ok, warnings), 2));
  } else {
    print_report(candidates, warnings);
    if (ok && !terms.key && arguments.names.empty())
      fmt::print("\nNext: strewfs init {}\n", printable(arguments.volume.config));
  }
  return ok ? Exit::success : Exit::failure;
}

}  // namespace strewfs
