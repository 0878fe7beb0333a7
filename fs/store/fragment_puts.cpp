#include "fs/store/fragment_puts.h"

#include <algorithm>

#include "backends/gather.h"
#include "backends/removal.h"
#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTick = 100ms;

// A put that is quiet for this long has its backend checked, which tells a dead one from a slow.
constexpr Duration kDoubtAfter = 250ms;

// A backend may answer checks and still never finish a put.
constexpr Duration kStuckAfter = 10s;

class Round {
 public:
  Round(const FragmentPuts& context, Pack& pack, Placer::Choice choice, const std::stop_token& stop)
      : context_(context),
        pack_(pack),

        choice_(std::move(choice)),
        tried_(choice_.columns),
        stop_(stop),
        replies_(context.fleet.io_timeout(), stop) {}

  Status run(std::vector<SealedFragment> fragments) {
    for (SealedFragment& fragment : fragments) {
      pack_.fragments.push_back({0, context_.epoch, fragment.id, Timestamp::now().seconds});
      puts_.push_back({std::make_shared<const Buffer>(std::move(fragment.bytes))});
      send(puts_.size() - 1);
    }
    while (std::ranges::count(puts_, State::waiting, &Put::state) > 0) {
      if (const auto reply = replies_.next(SteadyClock::now() + kTick)) {
        take(*reply);
      } else if (stop_.stop_requested()) {
        return fail(Fault::failed, "the upload was abandoned");
      } else {
        look_for_stalls();
      }
    }
    for (const Member* member : choice_.columns) {
      if (!outcome_ || context_.fleet.find(member->id()) != nullptr) continue;
      outcome_ = fail(Fault::failed, "{} has left the config meanwhile", quote(member->name()));
    }
    for (std::size_t column = 0; column < puts_.size(); ++column) {
      if (outcome_) {
        context_.placer.note_stored(pack_.fragments[column].backend, pack_.fragment_size);
      } else if (puts_[column].state == State::stored) {
        discard(*choice_.columns[column], pack_.object(column));
      }
    }
    return outcome_;
  }

 private:
  enum class State : std::uint8_t { waiting, stored, lost };

  struct Put {
    std::shared_ptr<const Buffer> bytes;
    State state = State::waiting;
    Instant asked;
    std::shared_ptr<Heartbeat> heart;
  };

  void send(std::size_t column) {
    Member& member = *choice_.columns[column];
    Put& put = puts_[column];
    put.asked = SteadyClock::now();
    put.heart = std::make_shared<Heartbeat>();
    pack_.fragments[column].backend = member.id();
    context_.journal.begin(pack_, column);
    replies_.ask(member, column,
                 [name = pack_.object(column), bytes = put.bytes, own = put.heart,
                  all = context_.heart](Backend& backend, const std::stop_token& cancel) {
                   own->beat();
                   const Heartbeat::Scope own_scope(*own);
                   const Heartbeat::Scope scope(*all);
                   const Status stored = backend.put(name, bytes->bytes(), cancel);
                   if (!stored || !cancel.stop_requested()) return stored;
                   std::ignore = backend.remove(name, {});  // No one waits for it any more.
                   return Status(fail(Fault::failed, "the upload was abandoned"));
                 });
  }

  void take(const Gather<void>::Reply& reply) {
    Put& put = puts_[reply.tag];
    const bool awaited = put.state == State::waiting && reply.member == choice_.columns[reply.tag];
    if (awaited && reply.result) {
      put = {.state = State::stored};
      return;
    }
    discard(*reply.member, pack_.object(reply.tag));
    if (awaited) send_elsewhere(reply.tag, reply.result.error());
  }

  void look_for_stalls() {
    const Instant now = SteadyClock::now();
    const bool others_get_on = std::ranges::count(puts_, State::stored, &Put::state) > 0;
    for (std::size_t column = 0; column < puts_.size(); ++column) {
      const Put& put = puts_[column];
      if (put.state != State::waiting) continue;
      Member& member = *choice_.columns[column];
      const auto quiet =
          std::chrono::duration_cast<Duration>(now - std::max(put.asked, put.heart->last()));
      if (quiet < kDoubtAfter) continue;
      member.doubt(now);
      const bool stuck = others_get_on && quiet > kStuckAfter && put.heart->last() != Instant{};
      if (!(stuck || member.stalled()) || !context_.placer.can_do_without(member, pack_)) {
        continue;
      }
      const Error why = fail(Fault::unreachable, "no answer in {}", format_duration(quiet)).error();
      if (stuck) member.report_timeout(quiet, why);
      send_elsewhere(column, why);
    }
  }

  void send_elsewhere(std::size_t column, const Error& why) {
    Member* spare = outcome_ ? context_.placer.spare(pack_, choice_, column, tried_) : nullptr;
    if (spare == nullptr) {
      puts_[column] = {.state = State::lost};
      // That a backend is full matters most, since freeing space mends it.
      if (outcome_ || outcome_.error().fault != Fault::no_space)
        outcome_ = Failure(why.within(choice_.columns[column]->name()));
      return;
    }
    tried_.push_back(choice_.columns[column] = spare);
    send(column);
  }

  const FragmentPuts& context_;
  Pack& pack_;

  Placer::Choice choice_;
  std::vector<Member*> tried_;
  const std::stop_token& stop_;
  std::vector<Put> puts_;
  Status outcome_;
  Gather<void> replies_;
};

}  // namespace

Status FragmentPuts::run(Pack& pack, std::vector<SealedFragment> fragments, Placer::Choice choice,
                         const std::stop_token& stop) const {
  return Round(*this, pack, std::move(choice), stop).run(std::move(fragments));
}

}  // namespace strewfs
