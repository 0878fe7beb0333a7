#include "backends/removal.h"

#include "backends/gather.h"
#include "base/text.h"

namespace strewfs {

Status remove_all(Member& member, std::span<const std::string> names, Duration timeout,
                  const std::stop_token& stop) {
  // Half of its connections stay free for others.
  const std::size_t at_once = std::max(1, member.setup().max_connections / 2);
  Gather<void> removals(timeout, stop);
  while (!names.empty() || removals.outstanding() > 0) {
    for (; !names.empty() && removals.outstanding() < at_once; names = names.subspan(1)) {
      removals.ask(member, 0,
                   [name = names.front()](Backend& backend, const std::stop_token& cancel) {
                     return backend.remove(name, cancel);
                   });
    }
    const auto reply = removals.next();
    if (!reply) return fail(Fault::failed, "the removal was abandoned");
    if (!reply->result) {
      return Failure(reply->result.error().within("cannot delete from " + quote(member.name())));
    }
  }
  return {};
}

void discard(Member& member, std::string name) {
  std::ignore = member.submit(
      [doomed = std::move(name)](Backend& backend) { std::ignore = backend.remove(doomed, {}); });
}

}  // namespace strewfs
