#include "tests/torture/user.h"

#include <fcntl.h>

#include <algorithm>

#include "base/pause.h"
#include "fs/volume/file_target.h"
#include "tests/support/bytes.h"

namespace strewfs::test::torture {
namespace {

constexpr std::uint64_t kLargestOffset = 200 * kKiB;

bool is_folder_name(const std::string& path) { return path.ends_with(".d"); }

template <typename T>
Status done(const Result<T>& result) {
  return result ? Status{} : Failure(result.error());
}

void overwrite(std::string& file, std::uint64_t offset, std::string_view bytes) {
  if (bytes.empty()) return;
  file.resize(std::max(file.size(), offset + bytes.size()));
  file.replace(offset, bytes.size(), bytes);
}

// Takes a name and all below it out of a picture, and returns them under another name.
Picture move_out(Picture& picture, const std::string& from, const std::string& to) {
  Picture moved;
  std::erase_if(picture, [&](const auto& entry) {
    const bool moves = entry.first == from || entry.first.starts_with(from + "/");
    if (moves) moved[to + entry.first.substr(from.size())] = entry.second;
    return moves;
  });
  return moved;
}

}  // namespace

Status User::work(Volume& volume, bool may_fail, const std::stop_token& stop) {
  volume_ = &volume;
  open_.reset();
  const std::uint64_t slowest = random_.between(2, 30);
  while (pause(std::chrono::milliseconds(random_.below(slowest)), stop)) {
    const Status acted = act();
    ++calls_;
    if (wrong_bytes_) return Failure(*wrong_bytes_);
    if (acted) continue;
    const int code = acted.error().to_errno();
    if (!may_fail || (code != EIO && code != ENOSPC)) {
      return Failure(acted.error().within("a call failed that should not have"));
    }
  }
  if (random_.one_in(2)) close();
  return {};
}

Status User::act() {
  if (random_.one_in(20)) return sync(random_.one_in(2) ? Durability::local : Durability::backends);
  if (open_ && random_.one_in(12)) {
    TRY(verify(open_->id, *open_->content));
    if (random_.one_in(4)) close();
    return {};
  }
  const std::optional<std::string> file = any_file();
  return !file || random_.one_in(4) ? act_on_name(any_path()) : act_on_file(*file);
}

Status User::act_on_name(const std::string& path) {
  if (history_.now().contains(path)) {
    if (random_.one_in(2)) return remove(path);
    const std::string other = any_path();
    return is_folder_name(other) == is_folder_name(path) ? rename(path, other) : Status{};
  }
  if (is_folder_name(path)) return create(path, {S_IFDIR | 0755});
  if (random_.one_in(8)) return create(path, {S_IFLNK | 0777, std::string(kSecret)});
  if (const auto file = any_file(); file && random_.one_in(6)) return link(*file, path);
  return create(path, {S_IFREG | 0644});
}

Status User::act_on_file(const std::string& path) {
  const InodeId file = TRY(inode_of(path));
  Attributes& attributes = volume_->attributes();
  const auto set_xattr = [&](const char* name, const std::string& value) {
    return attributes.set_xattr({file, name, value}, Attributes::SetXattr::either,
                                [](std::uint32_t) { return true; });
  };
  switch (random_.below(20)) {
    case 0: {
      const std::uint64_t size = random_.below(kLargestOffset);
      return edit(
          path, [&] { return done(attributes.update(file, {.size = size})); },
          [&](Content& content) { content.bytes.resize(size); });
    }
    case 1: {
      const auto mode = static_cast<std::uint32_t>(random_.below(0777));
      return edit(
          path, [&] { return done(attributes.update(file, {.permissions = mode})); },
          [&](Content& content) { content.mode = S_IFREG | mode; });
    }
    case 2: {
      const std::string value = std::string(kSecret) + random_.bytes(random_.below(300));
      return edit(
          path, [&] { return set_xattr(kXattrName, value); },
          [&](Content& content) { content.xattr = value; });
    }
    case 3:
      return set_xattr(kTargetXattr, random_.one_in(2) ? "99.9%" : "99.999%");
    case 4:
      return punch(path, file);
    case 5:
      return copy(path, file);
    case 6:
      if (open_) return {};
      TRY(volume_->tree().lookup(TRY(name_of(path))));
      open_ = {file, history_.now().at(path)};
      return {};
    default:
      return random_.one_in(3) ? verify(file, *history_.now().at(path)) : write(path, file);
  }
}

Status User::create(const std::string& path, const Content& content) {
  return change(
      [&]() -> Status {
        const Tree::NewNode node{.mode = content.mode, .symlink = content.bytes};
        volume_->references().release(TRY(volume_->tree().create(TRY(name_of(path)), node, {})).id,
                                      1);
        return {};
      },
      [&](Picture& picture) { picture[path] = std::make_shared<Content>(content); });
}

Status User::link(const std::string& from, const std::string& to) {
  return change(
      [&]() -> Status {
        const InodeId file = TRY(inode_of(from));
        TRY(volume_->tree().link(file, TRY(name_of(to))));
        volume_->references().release(file, 1);
        return {};
      },
      [&](Picture& picture) { picture[to] = picture.at(from); });
}

Status User::remove(const std::string& path) {
  Picture rest = history_.now();
  if (move_out(rest, path, path).size() > 1) return {};
  const Tree::Name name = TRY(name_of(path));
  Tree& tree = volume_->tree();
  return change(
      [&] { return is_folder_name(path) ? tree.remove_directory(name) : tree.unlink(name); },
      [&](Picture& picture) { picture = rest; });
}

Status User::rename(const std::string& from, const std::string& to) {
  const Picture& now = history_.now();
  if (now.contains(to) && now.at(to) == now.at(from)) return {};
  const bool exchanges = now.contains(to) && (is_folder_name(to) || random_.one_in(3));
  const Tree::Name source = TRY(name_of(from));
  const Tree::Name target = TRY(name_of(to));
  return change(
      [&] {
        return volume_->tree().rename(source, target,
                                      exchanges ? Tree::Rename::exchange : Tree::Rename::replace);
      },
      [&](Picture& picture) {
        Picture displaced = move_out(picture, to, from);
        picture.merge(move_out(picture, from, to));
        if (exchanges) picture.merge(displaced);
      });
}

Status User::write(const std::string& path, InodeId file) {
  const std::uint64_t size = random_.between(1, random_.one_in(6) ? 160 * kKiB : 6 * kKiB);
  const std::string bytes =
      std::string(kSecret) + (random_.one_in(2) ? random_.bytes(size) : random_.prose(size));
  const std::uint64_t end = history_.now().at(path)->bytes.size();
  const bool appends = end < kLargestOffset && random_.one_in(2);
  const std::uint64_t offset = appends ? end : random_.below(kLargestOffset);
  TRY(edit(
      path, [&] { return volume_->files().write(file, offset, bytes_of(bytes)); },
      [&](Content& content) { overwrite(content.bytes, offset, bytes); }));
  return random_.one_in(2) ? volume_->files().closed(file) : Status{};
}

Status User::punch(const std::string& path, InodeId file) {
  const Inode inode = TRY(volume_->attributes().get(file));
  if (inode.size == 0) return {};
  const std::uint64_t offset = random_.below(inode.size);
  const std::uint64_t length = random_.between(1, inode.size - offset);
  constexpr int kPunch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
  return edit(
      path, [&] { return volume_->files().allocate(inode, kPunch, offset, length); },
      [&](Content& content) { overwrite(content.bytes, offset, std::string(length, '\0')); });
}

Status User::copy(const std::string& path, InodeId file) {
  const std::string from = any_file().value_or(path);
  const InodeId source = TRY(inode_of(from));
  const std::shared_ptr<const Content> original = history_.now().at(from);
  if (source == file || original->bytes.empty()) return {};
  const std::uint64_t start = random_.below(original->bytes.size());
  const std::uint64_t offset = random_.below(kLargestOffset);
  std::uint64_t length = random_.between(1, kLargestOffset);
  return edit(
      path,
      [&]() -> Status {
        length = TRY(volume_->files().copy(source, start, file, offset, length));
        return {};
      },
      [&](Content& content) {
        overwrite(content.bytes, offset, original->bytes.substr(start, length));
      });
}

Status User::verify(InodeId file, const Content& wanted) {
  const std::uint64_t offset = random_.one_in(2) ? 0 : random_.below(wanted.bytes.size() + 1);
  const std::uint64_t length = random_.one_in(2) ? kMiB : random_.between(1, 20 * kKiB);
  std::string got(std::min(length, wanted.bytes.size() + 1), '?');
  const std::string expected = wanted.bytes.substr(offset, got.size());
  got.resize(TRY(volume_->files().read(file, offset, writable(got))));
  if (got != expected) {
    wrong_bytes_ = fail(Fault::corrupt, "right bytes or an error: inode {} from byte {}: {}", file,
                        offset, difference(got, expected))
                       .error();
  }
  return {};
}

Status User::sync(Durability durability) {
  const Tick began = ledger_.tick();
  TRY(volume_->sync(durability));
  ledger_.acknowledge(durability, began);
  return {};
}

void User::close() {
  if (open_) volume_->references().release(open_->id, 1);
  open_.reset();
}

Status User::change(const std::function<Status()>& call,
                    const std::function<void(Picture&)>& expect) {
  const Tick began = ledger_.tick();
  TRY(call());
  const Tick ended = ledger_.tick();
  Picture picture = history_.now();
  expect(picture);
  history_.add(std::move(picture), began, ended);
  return {};
}

Status User::edit(const std::string& path, const std::function<Status()>& call,
                  const std::function<void(Content&)>& expect) {
  return change(call, [&](Picture& picture) {
    const std::shared_ptr<const Content> before = picture.at(path);
    const auto after = std::make_shared<Content>(*before);
    expect(*after);
    for (auto& [name, content] : picture) {
      if (content == before) content = after;
    }
    if (open_ && open_->content == before) open_->content = after;
  });
}

// Few names, so that they are often taken; folders lie at the top.
std::string User::any_path() {
  std::string folder = fmt::format("{}-{}.d", kSecret, random_.below(3));
  if (random_.one_in(6)) return folder;
  const std::string name = fmt::format("{}-{}", kSecret, random_.below(4));
  return history_.now().contains(folder) && random_.one_in(2) ? folder + "/" + name : name;
}

std::optional<std::string> User::any_file() {
  std::vector<std::string> files;
  for (const auto& [path, content] : history_.now()) {
    if (S_ISREG(content->mode)) files.push_back(path);
  }
  if (files.empty()) return std::nullopt;
  return files[random_.below(files.size())];
}

Result<Tree::Name> User::name_of(const std::string& path) {
  const std::size_t slash = path.find('/');
  if (slash == std::string::npos) return Tree::Name{home_, path};
  const InodeId parent = TRY(inode_of(path.substr(0, slash)));
  return Tree::Name{parent, path.substr(slash + 1)};
}

Result<InodeId> User::inode_of(const std::string& path) {
  const InodeId id = TRY(volume_->tree().lookup(TRY(name_of(path)))).id;
  volume_->references().release(id, 1);
  return id;
}

}  // namespace strewfs::test::torture
