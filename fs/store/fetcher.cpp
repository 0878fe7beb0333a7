#include "fs/store/fetcher.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/interruption.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/store/sources.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// As a solid-state disk takes for a cell.
constexpr auto kBriefWait = 250us;

Status check_range(const Pack& pack, std::uint64_t offset, std::uint64_t size) {
  if (offset + size > pack.size || std::ssize(pack.fragments) != pack.code.n ||
      pack.cell_size == 0) {
    return fail(Fault::corrupt, "the catalog's entry for pack {} does not fit this read", pack.id);
  }
  if (pack.lost_in(offset, size) > 0) {
    return fail(Fault::corrupt,
                "that data was damaged on the machine that wrote it, before any backend had it");
  }
  return {};
}

}  // namespace

// One read: asks for what is still needed, and thinks again after each reply or overdue get.
class Fetcher::Fetch {
 public:
  Fetch(Fetcher& owner, const Pack& pack, std::uint64_t offset, MutableBytes out,
        const std::stop_token& stop)
      : owner_(owner),
        pack_(pack),
        stop_(stop),
        geometry_(pack.code, pack.size, pack.cell_size),
        cells_(geometry_, offset, out),
        planning_(owner.planning_),
        sources_(owner.fleet_, pack, owner.least_patience_),
        suspect_(sources_.suspect()),
        plan_(sources_.plan(cells_, pack.code.k, suspect_)),
        problems_(pack.fragments.size()),
        replies_(owner.fleet_.io_timeout(), stop) {
    for (int column = 0; column < pack.code.n; ++column) {
      if (sources_.member(column) != nullptr) continue;
      give_up_on(column, "it is not in the config, or has been replaced");
    }
  }

  Fetch(const Fetch&) = delete;
  Fetch& operator=(const Fetch&) = delete;

  ~Fetch() {
    const std::scoped_lock lock(owner_.mutex_);
    Counts& counts = owner_.counts_;
    counts.direct += plan_.scheme == ReadScheme::direct ? 1 : 0;
    counts.fastest += plan_.scheme == ReadScheme::fastest ? 1 : 0;
    counts.race += plan_.scheme == ReadScheme::race ? 1 : 0;
    counts.hedged += late_.any() ? 1 : 0;
    for (const Get& get : gets_) counts.asked_bytes += get.run.size;
  }

  Status run(bool may_decode) {
    if (plan_.seconds < seconds_in(kBriefWait) && cells_.stripes() == 1)
      replies_.stay_awake(2 * kBriefWait);
    while (!TRY(ask_for_what_lacks(may_decode))) {
      if (auto reply = replies_.next(next_look())) {
        take(gets_[reply->tag], std::move(reply->result));
        continue;
      }
      if (stop_.stop_requested()) return fail(Fault::failed, "the read was abandoned");
      TRY(Interruption::check());
      look_at_waiting_gets();
    }
    cells_.deliver();
    return {};
  }

 private:
  struct Get {
    CellRun run;
    std::shared_ptr<Speedometer::Timing> timing;  // Null once it has ended.
    bool overdue = false;
  };

  [[nodiscard]] bool enough(ColumnSet columns) const {
    return std::cmp_greater_equal(columns.count(), pack_.code.k);
  }

  // Columns that are asked for already come first; late and suspect ones are the last resort.
  [[nodiscard]] ColumnSet columns_to_decode(std::size_t stripe) const {
    const ColumnSet bad = cells_.bad(stripe);
    const ColumnSet good = ~(bad | late_ | suspect_);
    ColumnSet chosen;
    const auto add = [&](ColumnSet from, int width) {
      for (const int column : plan_.order) {
        if (from[column] && std::cmp_less(chosen.count(), width)) chosen.set(column);
      }
    };
    add(good & cells_.asked_whole(stripe), plan_.width);
    add(good, plan_.width);
    // There is no telling which of these will answer, so all are asked.
    if (!enough(chosen)) add(~bad, pack_.code.n);
    return chosen;
  }

  // True when everything needed has arrived.
  Result<bool> ask_for_what_lacks(bool may_decode) {
    bool done = true;
    for (std::size_t stripe = 0; stripe < cells_.stripes(); ++stripe) {
      if (cells_.complete(stripe)) continue;
      done = false;
      const ColumnSet lacking = cells_.lacking(stripe);
      const bool direct_is_open = (lacking & cells_.bad(stripe)).none();
      const bool direct_is_good = direct_is_open && (lacking & (late_ | suspect_)).none();
      const bool stays_direct =
          !may_decode || (direct_is_good && plan_.scheme == ReadScheme::direct);
      const ColumnSet chosen = stays_direct ? ColumnSet{} : columns_to_decode(stripe);
      if (enough(chosen)) {
        cells_.want_whole(stripe, chosen);
      } else if (direct_is_open) {
        cells_.want_direct(stripe);
      } else {
        if (!may_decode) return fail(Fault::unreachable, "a fragment of it is away or damaged");
        return unreadable(cells_.bad(stripe));
      }
    }
    const std::size_t first = gets_.size();
    for (const CellRun& run : cells_.next_runs()) {
      const auto& speedometer = sources_.member(run.column)->speedometer();
      gets_.push_back({run, std::make_shared<Speedometer::Timing>(speedometer, run.size)});
    }
    if (planning_) planning_.unlock();
    for (std::size_t index = first; index < gets_.size(); ++index) send(index);
    return done;
  }

  void send(std::size_t index) {
    const Get& get = gets_[index];
    replies_.ask(
        *sources_.member(get.run.column), index,
        [run = get.run, timing = get.timing, geometry = geometry_,
         name = pack_.object(get.run.column), fragment = pack_.fragments[get.run.column].id,
         pack = pack_.id, key = owner_.volume_key_](
            Backend& backend, const std::stop_token& stop) -> Result<OpenedRun> {
          Buffer sealed = TRY(backend.get(name, run.offset, run.size, stop));
          timing->arrived();
          return open_run(geometry, run, CellCipher(key, fragment, pack, run.column),
                          std::move(sealed));
        });
  }

  void take(Get& get, Result<OpenedRun> reply) {
    const int column = get.run.column;
    get.timing.reset();
    if (!reply) {
      if (reply.error().fault != Fault::unreachable) {
        owner_.report_damage(pack_, column, reply.error());
      }
      give_up_on(column, reply.error().message);
    } else if (!cells_.take(get.run, std::move(*reply)) && problems_[column].empty()) {
      problems_[column] = fmt::format("{} is damaged", pack_.object(column));
      owner_.report_damage(pack_, column, {Fault::corrupt, 0, problems_[column]});
    }
  }

  [[nodiscard]] Instant next_look() const {
    Instant next = SteadyClock::now() + Interruption::kPollEvery;
    for (const Get& get : gets_) {
      if (!get.timing || get.overdue) continue;
      next = std::min(next, sources_.overdue_at(get.run.column, *get.timing));
    }
    return next;
  }

  void look_at_waiting_gets() {
    const Instant now = SteadyClock::now();
    const Duration timeout = owner_.fleet_.io_timeout();
    for (Get& get : gets_) {
      if (!get.timing) continue;
      const int column = get.run.column;
      if (!get.overdue && now < sources_.overdue_at(column, *get.timing)) continue;
      Member& member = *sources_.member(column);
      if (!std::exchange(get.overdue, true)) {
        late_.set(column);
        get.timing->mark_overdue();
        member.doubt(get.timing->asked());
      }
      // The kernel and the read-ahead each try again, and all of it must fit into io_timeout.
      const Duration silence = member.silence();
      if (silence >= timeout * 3 / 4 &&
          now - get.timing->asked() >= std::min<Duration>(1s, timeout / 20)) {
        give_up_on(column, fmt::format("no answer in {}", format_duration(silence)));
      }
    }
    suspect_ = sources_.suspect();
  }

  void give_up_on(int column, std::string problem) {
    problems_[column] = std::move(problem);
    cells_.give_up_on(column);
  }

  [[nodiscard]] Failure unreadable(ColumnSet bad) const {
    std::string lines;
    for (int column = 0; column < pack_.code.n; ++column) {
      if (!bad[column]) continue;
      lines += fmt::format("\n  {}: {}", owner_.fleet_.name_of(pack_.fragments[column].backend),
                           problems_[column]);
    }
    return fail(Fault::unreachable,
                "{} of the {} fragments needed can be read{}\nNothing was changed. Bring back "
                "these backends and read the file again.",
                pack_.code.n - bad.count(), pack_.code.k, lines);
  }

  Fetcher& owner_;
  const Pack& pack_;
  const std::stop_token& stop_;
  const Geometry geometry_;
  RangeCells cells_;
  std::unique_lock<std::mutex> planning_;  // Until the first gets count as backlog.
  Sources sources_;
  ColumnSet suspect_;
  ColumnSet late_;
  const ReadPlan plan_;
  std::vector<std::string> problems_;
  std::vector<Get> gets_;
  Gather<OpenedRun> replies_;
};

Status Fetcher::read(const Pack& pack, std::uint64_t offset, MutableBytes out,
                     const std::stop_token& stop) {
  if (out.empty()) return {};
  TRY(check_range(pack, offset, out.size()));
  return Fetch(*this, pack, offset, out, stop).run(true);
}

Status Fetcher::read_undecoded(const Pack& pack, std::uint64_t offset, MutableBytes out,
                               const std::stop_token& stop) {
  if (out.empty()) return {};
  TRY(check_range(pack, offset, out.size()));
  return Fetch(*this, pack, offset, out, stop).run(false);
}

void Fetcher::tell_damage(DamageListener listener) {
  const std::scoped_lock lock(mutex_);
  listener_ = std::move(listener);
}

std::uint64_t Fetcher::bytes_in_flight(const Pack& pack) const {
  return Sources(fleet_, pack, least_patience_).bytes_in_flight();
}

bool Fetcher::is_remote(const Pack& pack) const {
  return std::ranges::any_of(pack.fragments, [&](const Fragment& fragment) {
    const Member* member = fleet_.find(fragment.backend);
    return member != nullptr && member->setup().backend->is_remote();
  });
}

Fetcher::Counts Fetcher::counts() const {
  const std::scoped_lock lock(mutex_);
  return counts_;
}

void Fetcher::report_damage(const Pack& pack, int column, const Error& damage) {
  constexpr std::size_t kMostRemembered = 4096;
  const Fragment& fragment = pack.fragments[column];
  const std::scoped_lock lock(mutex_);
  if (reported_.size() == kMostRemembered) reported_.clear();
  if (!reported_.insert(fragment.id).second) return;
  if (listener_) listener_(pack.id, fragment.id);
  log::warning("backend {}: {}; reading pack {} from the others",
               quote(fleet_.name_of(fragment.backend)), damage.message, pack.id);
}

}  // namespace strewfs
