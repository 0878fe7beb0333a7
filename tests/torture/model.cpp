#include "tests/torture/model.h"

#include <algorithm>
#include <ranges>

#include "tests/support/bytes.h"

namespace strewfs::test::torture {
namespace {

using Seen = std::map<InodeId, std::shared_ptr<const Content>>;

Status read_directory(Volume& volume, InodeId directory, const std::string& prefix, Seen& seen,
                      Picture& picture) {
  std::map<std::string, InodeId> entries;
  Tree::Listing listing{directory};
  TRY(volume.tree().list(listing, 0, false,
                         [&](const std::string& name, const Inode& inode, std::uint64_t) {
                           if (name != "." && name != "..") entries[prefix + name] = inode.id;
                           return true;
                         }));
  for (const auto& [path, id] : entries) {
    if (!seen.contains(id)) seen[id] = std::make_shared<Content>(TRY(read_content(volume, id)));
    picture[path] = seen[id];
    if (S_ISDIR(seen[id]->mode)) TRY(read_directory(volume, id, path + "/", seen, picture));
  }
  return {};
}

std::string first_name(const Picture& picture, const std::shared_ptr<const Content>& content) {
  return std::ranges::find(picture, content, &Picture::value_type::second)->first;
}

}  // namespace

Result<Content> read_content(Volume& volume, InodeId id) {
  const Inode inode = TRY(volume.attributes().get(id));
  Content content{inode.mode, inode.symlink};
  if (S_ISREG(inode.mode)) {
    content.bytes.assign(inode.size + 1, '?');
    content.bytes.resize(TRY(volume.files().read(id, 0, writable(content.bytes))));
  }
  const Result<std::string> xattr = volume.attributes().get_xattr(id, kXattrName);
  if (xattr || xattr.error().code != ENODATA) content.xattr = TRY(xattr);
  return content;
}

Result<Picture> read_picture(Volume& volume, InodeId directory) {
  Picture picture;
  Seen seen;
  TRY(read_directory(volume, directory, "", seen, picture));
  return picture;
}

std::string compare(const Picture& found, const Picture& wanted) {
  for (const auto& [path, content] : found) {
    if (!wanted.contains(path)) return path + " should not be there";
  }
  for (const auto& [path, content] : wanted) {
    if (!found.contains(path)) return path + " is missing";
    const Content& got = *found.at(path);
    if (got.bytes != content->bytes) return path + ": " + difference(got.bytes, content->bytes);
    if (got != *content) return path + " has another mode or xattr";
    if (first_name(found, found.at(path)) != first_name(wanted, content)) {
      return path + " has other hard links";
    }
  }
  return {};
}

void Ledger::acknowledge(Durability durability, Tick began) {
  const std::scoped_lock lock(mutex_);
  floors_.on_this_machine = std::max(floors_.on_this_machine, began);
  if (durability == Durability::backends)
    floors_.on_backends = std::max(floors_.on_backends, began);
}

Floors Ledger::floors() const {
  const std::scoped_lock lock(mutex_);
  return floors_;
}

void Ledger::reset(Floors floors) {
  const std::scoped_lock lock(mutex_);
  floors_ = floors;
}

void History::add(Picture picture, Tick began, Tick ended) {
  states_.back().span.until = ended;
  states_.push_back({std::move(picture), {began}});
}

std::vector<History::Span> History::spans_of(const Picture& found) const {
  std::vector<Span> spans;
  for (const State& state : states_) {
    if (compare(found, state.picture).empty()) spans.push_back(state.span);
  }
  return spans;
}

const Picture& History::at(Tick tick) const {
  const auto holds = [&](const State& state) { return state.span.until >= tick; };
  return std::ranges::find_if(states_, holds)->picture;
}

void History::rewind(const Picture& found, Tick tick) {
  while (!states_.back().span.holds(tick) || !compare(found, now()).empty()) {
    states_.pop_back();
    require(!states_.empty(), "a state to go back to");
  }
  states_.back().span.until = kForEver;
}

void History::forget_before(Tick tick) {
  while (states_.front().span.until < tick) states_.pop_front();
}

}  // namespace strewfs::test::torture
