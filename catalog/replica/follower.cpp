#include "catalog/replica/follower.h"

#include "backends/gather.h"
#include "base/log.h"
#include "catalog/database.h"
#include "catalog/outbox.h"
#include "catalog/replica/forks.h"

namespace strewfs::replica {

using namespace std::chrono_literals;

Follower::Follower(Catalog& catalog, Fleet& fleet, Key volume_key, Head head,
                   const RecordId& acknowledged, Tables tables, Disk& disk, std::string spare_path)
    : catalog_(catalog),
      fleet_(fleet),
      key_(std::move(volume_key)),
      tables_(tables),
      disk_(disk),
      spare_path_(std::move(spare_path)),
      acknowledged_(acknowledged),
      state_{std::move(head)},
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

Follower::State Follower::state() const {
  const std::scoped_lock lock(mutex_);
  return state_;
}

bool Follower::catch_up() {
  const Instant asked = SteadyClock::now();
  std::unique_lock lock(mutex_);
  if (state_.problem) return false;
  hurry_ = true;
  changed_.notify_all();
  changed_.wait_for(lock, std::min<Duration>(3s, fleet_.io_timeout() / 20 + 1s),
                    [&] { return polled_ >= asked; });
  return advanced_ > asked - 5s;
}

void Follower::run(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  while (!stop.stop_requested()) {
    const Instant began = SteadyClock::now();
    if (std::exchange(hurry_, false)) polls_ = 0;  // Which has the whole log looked at.
    lock.unlock();
    const Status polled = poll(stop);
    if (stop.stop_requested()) return;
    lock.lock();
    if (!polled && !state_.problem)
      log::warning("this view may be stale: {}", polled.error().message);
    state_.problem = polled ? std::nullopt : std::optional(polled.error());
    polled_ = began;
    changed_.notify_all();
    changed_.wait_for(lock, stop, polled ? 1s : 5s, [&] { return hurry_; });
  }
}

Result<bool> Follower::has_next_record(const std::vector<Member*>& members,
                                       const std::stop_token& stop) {
  const Head head = state().head;
  Gather<Buffer> gets(fleet_.io_timeout());
  for (Member* member : members) {
    if (!head.header.membership.ids().contains(member->id())) continue;
    gets.ask(*member, 0,
             [name = record_name({head.position().epoch, head.sequence() + 1})](
                 Backend& backend, const std::stop_token& cancel) {
               return backend.get(name, 0, 1, cancel);
             });
  }
  BackendSet lacking;
  while (!head.header.membership.meets_every_quorum(lacking)) {
    const auto reply = gets.next(Instant::max(), stop);
    if (!reply) {
      return fail(Fault::unreachable, "too few of the catalog's replicas answer{}",
                  fleet_.describe_problems());
    }
    if (reply->result) return true;
    if (reply->result.error().fault == Fault::not_found) lacking.insert(reply->member->id());
  }
  return false;
}

Status Follower::poll(const std::stop_token& stop) {
  // Listing costs more than a miss, so the whole log is looked at only when there is a sign of
  // news, and now and then in case the next record has been trimmed away.
  constexpr std::size_t kPollsBetweenSurveys = 60;
  const Position at = state().head.position();
  const std::vector<Member*> members = fleet_.online();
  const Result<bool> next = has_next_record(members, stop);
  bool news = polls_++ % kPollsBetweenSurveys == 0 || next.value_or(true);
  if (!news && !members.empty()) {
    Archive one(fleet_, key_, {members[polls_ % members.size()]}, stop);
    news = TRY(is_claimed_above(one, at.epoch));
  }
  if (!news) return {};
  Archive archive(fleet_, key_, members, stop);
  Survey found = TRY(survey(archive));
  if (found.head.position() > at && found.head.position().epoch != at.epoch) {
    // A higher epoch may be that of a diverged copy which has just come online.
    TRY(settle_forks(fleet_, key_, acknowledged_, stop));
    archive = Archive(fleet_, key_, vetted_members(fleet_), stop);
    found = TRY(survey(archive));
  }
  if (found.head.position() > at) {
    if (!was_given_up(at.epoch, found.head.position().epoch) &&
        descends_from(archive, found.head, acknowledged_) == Ancestry::no) {
      return fail(
          Fault::failed,
          "the backends that answer hold another history of the volume, up to {}. This view "
          "keeps the one that it has.",
          describe(found.head));
    }
    Chain chain(archive, found.head);
    return move_to(chain);
  }
  TRY(next);
  return {};
}

Status Follower::move_to(Chain& chain) {
  const Head from = state().head;
  const auto arrive = [&](const Head& head) {
    acknowledged_ = predecessor_of(head);
    const std::scoped_lock lock(mutex_);
    state_.head = head;
    advanced_ = SteadyClock::now();
  };
  Status walked = fail(Fault::not_found, "the log has turned away from this record");
  if (chain.contains(from.position())) {
    walked = chain.walk(from, chain.head().sequence(),
                        [&](const Head& head, const Payload& payload) -> Result<bool> {
                          TRY(catalog_.follow([&](sql::Connection& database) -> Status {
                            TRY(apply_payload(database, payload, tables_));
                            return Outbox(database).follow(head);
                          }));
                          arrive(head);
                          return !chain.archive().abandoned();
                        });
  }
  if (walked || walked.error().fault != Fault::not_found || tables_ != Tables::all) return walked;

  // It had followed a record that was never acknowledged, or those that it needs are gone.
  TRY(rebuild(disk_, spare_path_, chain, [](std::uint64_t, std::uint64_t) {}));
  TRY(catalog_.replace_with(spare_path_));
  arrive(chain.head());
  return remove_database(disk_, spare_path_);
}

}  // namespace strewfs::replica
