#include "tests/support/script.h"

#include "tests/support/bytes.h"

namespace strewfs::test {
namespace {

Status read_directory(Volume& volume, InodeId directory, const std::string& path, FileTree& tree) {
  std::map<std::string, Inode> entries;
  Tree::Listing listing{directory};
  TRY(volume.tree().list(listing, 0, false,
                         [&](const std::string& name, const Inode& inode, std::uint64_t) {
                           if (name != "." && name != "..") entries[path + name] = inode;
                           return true;
                         }));
  for (const auto& [name, inode] : entries) {
    if (inode.is_directory()) {
      tree[name + "/"];
      TRY(read_directory(volume, inode.id, name + "/", tree));
      continue;
    }
    std::string& bytes = tree[name] = std::string(inode.size, '?');
    const Result<std::size_t> size = volume.files().read(inode.id, 0, writable(bytes));
    if (!size) return Failure(size.error().within("cannot read " + name));
    bytes.resize(*size);
  }
  return {};
}

}  // namespace

Result<FileTree> read_tree(Volume& volume) {
  FileTree tree;
  TRY(read_directory(volume, kRootInode, "", tree));
  return tree;
}

std::string describe(const FileTree& tree) {
  std::string text;
  for (const auto& [path, bytes] : tree) {
    text += (text.empty() ? "" : " ") + path;
    if (!bytes.empty()) text += fmt::format("({})", bytes.size());
  }
  return text;
}

Script& Script::on(Volume& volume) {
  volume_ = &volume;
  return *this;
}

Script::Progress Script::progress() const { return {begun_, on_this_machine_, on_backends_}; }

Result<Tree::Name> Script::name_of(const std::string& path) {
  const std::size_t slash = path.rfind('/');
  if (slash == std::string::npos) return Tree::Name{kRootInode, path};
  const InodeId parent = TRY(inode_of(path.substr(0, slash)));
  return Tree::Name{parent, path.substr(slash + 1)};
}

Result<InodeId> Script::inode_of(const std::string& path) {
  return TRY(volume_->tree().lookup(TRY(name_of(path)))).id;
}

Script& Script::change(const std::function<void(FileTree&)>& expect,
                       const std::function<Status()>& call) {
  if (!status_) return *this;
  states_.push_back(last());
  expect(states_.back());
  ++begun_;
  status_ = call();
  return *this;
}

Status Script::create(const std::string& path, std::uint32_t mode) {
  TRY(volume_->tree().create(TRY(name_of(path)), {mode}, {}));
  return {};
}

Script& Script::make_directory(const std::string& path) {
  return change([&](FileTree& tree) { tree[path + "/"]; },
                [&] { return create(path, S_IFDIR | 0755); });
}

Script& Script::make_file(const std::string& path) {
  return change([&](FileTree& tree) { tree[path]; }, [&] { return create(path, S_IFREG | 0644); });
}

Script& Script::write(const std::string& path, std::uint64_t offset, const std::string& bytes) {
  return change(
      [&](FileTree& tree) {
        std::string& file = tree.at(path);
        file.resize(std::max(file.size(), offset + bytes.size()));
        file.replace(offset, bytes.size(), bytes);
      },
      [&]() -> Status {
        const InodeId file = TRY(inode_of(path));
        TRY(volume_->files().write(file, offset, bytes_of(bytes)));
        return volume_->files().closed(file);
      });
}

Script& Script::truncate(const std::string& path, std::uint64_t size) {
  return change([&](FileTree& tree) { tree.at(path).resize(size); },
                [&]() -> Status {
                  TRY(volume_->attributes().update(TRY(inode_of(path)), {.size = size}));
                  return {};
                });
}

Script& Script::rename_file(const std::string& from, const std::string& to) {
  return change([&](FileTree& tree) { tree[to] = tree.extract(from).mapped(); },
                [&]() -> Status {
                  const Tree::Name source = TRY(name_of(from));
                  return volume_->tree().rename(source, TRY(name_of(to)), Tree::Rename::replace);
                });
}

Script& Script::unlink(const std::string& path) {
  return change([&](FileTree& tree) { tree.erase(path); },
                [&]() -> Status { return volume_->tree().unlink(TRY(name_of(path))); });
}

Script& Script::acknowledge(Durability durability, const std::function<Status()>& call) {
  if (status_) status_ = call();
  if (!status_) return *this;
  on_this_machine_ = begun_.load();
  if (durability == Durability::backends) on_backends_ = begun_.load();
  return *this;
}

Script& Script::fsync() {
  return acknowledge(volume_->options().fsync, [&] { return volume_->fsync(); });
}

Script& Script::sync(Durability durability, Duration patience) {
  return acknowledge(durability,
                     [&] { return volume_->store().committer().sync(durability, patience); });
}

}  // namespace strewfs::test
