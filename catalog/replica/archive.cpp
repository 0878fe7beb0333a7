#include "catalog/replica/archive.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/envelope.h"
#include "catalog/replica/objects.h"

namespace strewfs::replica {

Result<Object> read_object(Backend& backend, const Key& volume_key, const std::string& name,
                           const std::stop_token& stop) {
  constexpr std::uint64_t kLargestSmallObject = 4 * kMiB;
  const bool is_small = name.starts_with(kClaimsFolder) || name.starts_with(kSnapshotsFolder);
  const Buffer sealed =
      TRY(backend.get(name, 0, is_small ? kLargestSmallObject : kLargestObject, stop));
  Result<std::string> plain = open_envelope(volume_key, name, sealed.bytes());
  if (plain) return Object{std::string(text_of(sealed.bytes())), std::move(*plain)};
  Error error = plain.error().within(name);
  if (error.fault == Fault::foreign) error.fault = Fault::corrupt;  // The marker was ours.
  return Failure(error);
}

BackendSet ids_of(const std::vector<Member*>& members) {
  BackendSet ids;
  for (const Member* member : members) ids.insert(member->id());
  return ids;
}

BackendSet Archive::heard() const {
  BackendSet ids = abandoned() ? BackendSet{} : ids_of(members_);
  for (const BackendId id : doubted_) ids.erase(id);
  return ids;
}

std::vector<Member*> Archive::members_among(const BackendSet& ids) const {
  std::vector<Member*> found = members_;
  std::erase_if(found, [&](const Member* member) { return !ids.contains(member->id()); });
  return found;
}

void Archive::note_failure(Member* member, const Error& error) {
  doubted_.insert(member->id());
  if (error.fault == Fault::unreachable)
    std::erase(members_, member);  // Nothing waits for it twice.
}

Archive::Listing Archive::list(const std::string& folder) {
  Gather<std::vector<Listed>> lists(fleet_->io_timeout(), stop_);
  for (Member* member : members_) {
    lists.ask(*member, 0, [folder](Backend& backend, const std::stop_token& stop) {
      return backend.list(folder, stop);
    });
  }
  Listing listing;
  while (auto reply = lists.next()) {
    if (!reply->result) {
      note_failure(reply->member, reply->result.error());
      continue;
    }
    for (const Listed& item : *reply->result) listing[item.name][reply->member] = item.size;
  }
  return listing;
}

std::vector<Result<Object>> Archive::fetch(const std::vector<std::string>& names,
                                           const std::vector<Member*>& from) {
  std::vector<Result<Object>> results;
  std::vector<std::vector<Member*>> untried;  // The next to ask is last.
  Gather<Object> gets(fleet_->io_timeout(), stop_);
  const auto ask_next = [&](std::size_t index) {
    if (untried[index].empty()) return;
    gets.ask(*untried[index].back(), index,
             [key = key_, name = names[index]](Backend& backend, const std::stop_token& stop) {
               return read_object(backend, key, name, stop);
             });
    untried[index].pop_back();
  };
  for (std::size_t index = 0; index < names.size(); ++index) {
    results.emplace_back(fail(Fault::not_found, "no backend that answers has {}", names[index]));
    std::vector<Member*>& order = untried.emplace_back(from.empty() ? members_ : from);
    if (!order.empty())
      std::ranges::rotate(order, order.begin() + static_cast<int>(index % order.size()));
    std::ranges::stable_partition(
        order, [&](Member* member) { return !preferred_.contains(member->id()); });
    ask_next(index);
  }
  while (auto reply = gets.next()) {
    const Fault fault = reply->result ? Fault::failed : reply->result.error().fault;
    const bool final = reply->result || fault == Fault::newer;
    if (!final && fault != Fault::not_found && fault != Fault::corrupt) {
      note_failure(reply->member, reply->result.error());
    } else if (fault != Fault::not_found) {
      results[reply->tag] = std::move(reply->result);
    }
    if (!final) ask_next(reply->tag);
  }
  return results;
}

Result<Object> Archive::fetch(const std::string& name, const std::vector<Member*>& from) {
  return std::move(fetch(std::vector{name}, from).front());
}

Result<std::optional<Object>> Archive::fetch_if_whole(const std::string& name) {
  Result<Object> object = fetch(name);
  if (object) return std::move(*object);
  if (object.error().fault == Fault::newer) return Failure(object.error());
  return std::nullopt;
}

std::string Archive::seal(const std::string& name, const std::string& plain) const {
  return seal_envelope(key_, name, bytes_of(plain));
}

BackendSet Archive::store(const std::string& name, std::string sealed,
                          const std::vector<Member*>& on) {
  const auto bytes = std::make_shared<const std::string>(std::move(sealed));
  Gather<void> puts(fleet_->io_timeout(), stop_);
  for (Member* member : on) {
    puts.ask(*member, 0, [name, bytes](Backend& backend, const std::stop_token& stop) {
      return backend.put(name, bytes_of(*bytes), stop);
    });
  }
  BackendSet stored;
  while (const auto reply = puts.next()) {
    if (reply->result) {
      stored.insert(reply->member->id());
    } else if (reply->result.error().fault == Fault::unreachable) {
      note_failure(reply->member, reply->result.error());
    }
  }
  return stored;
}

}  // namespace strewfs::replica
