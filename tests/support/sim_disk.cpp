#include "tests/support/sim_disk.h"

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "tests/support/sim_vfs.h"

namespace strewfs::test {
namespace {

using Contents = SimDisk::Contents;
using NodeId = SimDisk::NodeId;

constexpr std::uint64_t kSector = 512;
constexpr std::uint64_t kDeviceSize = 64 * kGiB;

std::string name_of(const std::string& path) { return path.substr(path.rfind('/') + 1); }

template <typename T>
T& unshared(std::shared_ptr<T>& pointer) {
  // Counting orders nothing. Dropping a copy puts what follows after the last other owner's reads.
  if (std::shared_ptr(pointer).use_count() > 2) pointer = std::make_shared<T>(*pointer);
  return *pointer;
}

void apply(Contents& contents, const SimDisk::Write& write) {
  write.bytes ? contents.write(write.offset, *write.bytes) : contents.resize(write.offset);
}

void apply(std::map<std::string, NodeId>& names, const SimDisk::Naming& naming) {
  // A rename cannot outlive the name that it moves.
  if (!naming.from.empty() && names.erase(naming.from) == 0) return;
  if (!naming.to.empty()) names[naming.to] = naming.node;
}

// Some sectors arrive. Past the synced end the others may be missing, zeros or rubbish; before it
// they keep what they had.
void tear(Contents& contents, const SimDisk::Write& write, std::uint64_t synced_size,
          Random& random) {
  const std::uint64_t end = write.offset + write.bytes->size();
  if (random.one_in(2)) contents.resize(std::max(contents.size, end));
  for (std::uint64_t at = write.offset; at < end;) {
    const std::uint64_t size = std::min(end, round_up(at + 1, kSector)) - at;
    if (random.one_in(2)) {
      contents.write(at, write.bytes->substr(at - write.offset, size));
    } else if (at >= synced_size && random.one_in(2)) {
      contents.write(at, random.bytes(size));
    }
    at += size;
  }
}

void lose_power(SimDisk::Node& node, Random& random) {
  // Single chances alone would hardly ever keep, or drop, all of a long run of writes.
  enum Fate : std::uint8_t { dropped, kept, torn, each_its_own };
  const std::uint64_t of_all = random.below(each_its_own + 1);
  const auto next_fate = [&] { return of_all == each_its_own ? random.below(torn + 1) : of_all; };

  for (const SimDisk::Naming& naming : std::exchange(node.namings, {})) {
    const std::uint64_t fate = next_fate();
    if (fate == kept || (fate == torn && random.one_in(2))) apply(node.synced_names, naming);
  }
  node.names = node.synced_names;

  const std::uint64_t synced_size = node.synced_contents->size;
  for (const SimDisk::Write& write : std::exchange(node.writes, {})) {
    const std::uint64_t fate = next_fate();
    if (fate == kept) apply(unshared(node.synced_contents), write);
    if (fate == torn && write.bytes) {
      tear(unshared(node.synced_contents), write, synced_size, random);
    }
  }
  node.contents = node.synced_contents;
}

std::shared_ptr<SimDisk::Node> empty_node(bool is_folder, NodeId device) {
  const auto empty = std::make_shared<Contents>();
  return std::make_shared<SimDisk::Node>(is_folder, device, empty, empty);
}

}  // namespace

void SimDisk::Contents::write(std::uint64_t offset, std::string_view data) {
  if (bytes.size() < offset + data.size()) bytes.resize(offset + data.size());
  bytes.replace(offset, data.size(), data);
  size = std::max<std::uint64_t>(size, bytes.size());
}

void SimDisk::Contents::resize(std::uint64_t new_size) {
  size = new_size;
  if (bytes.size() > size) bytes.resize(size);
}

class SimDisk::OpenFile final : public Handle {
 public:
  OpenFile(SimDisk& disk, NodeId id, std::string path, bool writable)
      : disk_(disk),
        id_(id),
        path_(std::move(path)),
        boot_(disk.boots_),
        writable_(writable),
        opened_size_(disk.nodes_[id]->contents->size) {}

  [[nodiscard]] NodeId id() const override { return id_; }

  Result<std::uint64_t> size() override {
    const std::scoped_lock lock(disk_.mutex_);
    TRY(check_alive());
    return disk_.nodes_[id_]->contents->size;
  }

  Result<Buffer> read(std::uint64_t offset, std::uint64_t length) override {
    const std::scoped_lock lock(disk_.mutex_);
    TRY(check_alive());
    const Contents& contents = *disk_.nodes_[id_]->contents;
    Buffer buffer(std::min(length, excess(contents.size, offset)));
    if (buffer.size() == 0) return buffer;
    std::memset(buffer.data(), 0, buffer.size());
    if (offset < contents.bytes.size()) {
      contents.bytes.copy(reinterpret_cast<char*>(buffer.data()), buffer.size(), offset);
    }
    return buffer;
  }

  Status write(std::uint64_t offset, Bytes bytes) override {
    return change("write", {offset, std::make_shared<const std::string>(text_of(bytes))});
  }

  Status allocate(std::uint64_t size) override { return change("resize", {size}); }

  Status sync() override {
    const std::scoped_lock lock(disk_.mutex_);
    TRY(check_alive());
    TRY(disk_.step("sync", path_));
    if (disk_.ignored_syncs_ && disk_.ignored_syncs_(path_, false)) return {};
    Node& node = disk_.edit(id_);
    node.synced_contents = node.contents;
    node.writes.clear();
    return {};
  }

  // Closing changes nothing on a healthy disk, so it is not a step and needs no power.
  Status close() override {
    const std::scoped_lock lock(disk_.mutex_);
    const int code = writable_ && disk_.failed_closes_ ? disk_.failed_closes_(path_) : 0;
    if (code == 0) return {};
    TRY(check_alive());
    Node& node = disk_.edit(id_);
    unshared(node.contents).resize(opened_size_);
    node.synced_contents = node.contents;
    node.writes.clear();
    return system_failure(code, "cannot finish writing " + path_);
  }

 private:
  [[nodiscard]] Status check_alive() const {
    if (boot_ != disk_.boots_) return system_failure(ESTALE, "cannot use " + path_);
    return disk_.check_power();
  }

  Status change(std::string_view verb, const Write& write) {
    const std::scoped_lock lock(disk_.mutex_);
    TRY(check_alive());
    if (!writable_) return system_failure(EBADF, "cannot write " + path_);
    TRY(disk_.step(verb, path_));
    Node& node = disk_.edit(id_);
    apply(unshared(node.contents), write);
    node.writes.push_back(write);
    return {};
  }

  SimDisk& disk_;
  const NodeId id_;
  const std::string path_;
  const std::uint64_t boot_;
  const bool writable_;
  const std::uint64_t opened_size_;
};

SimDisk::SimDisk() : SimDisk(Image{empty_node(true, 0)}) {}

SimDisk::SimDisk(Image image) : nodes_(std::move(image)), vfs_(std::make_unique<SimVfs>(*this)) {}

SimDisk::~SimDisk() = default;

const char* SimDisk::sqlite_vfs() const { return vfs_->name(); }

Status SimDisk::check_power() const {
  return has_power_ ? Status{} : system_failure(EIO, "the power is off");
}

Status SimDisk::step(std::string_view verb, const std::string& path) {
  if (steps_left_ && (*steps_left_)-- == 0) has_power_ = false;
  TRY(check_power());
  if (watcher_) watcher_(nodes_, verb, path);
  return {};
}

Result<NodeId> SimDisk::find(const std::string& path) const {
  NodeId id = 0;
  for (std::size_t from = 1; from < path.size();) {
    const std::size_t to = std::min(path.find('/', from), path.size());
    if (!nodes_[id]->is_folder) return system_failure(ENOTDIR, "cannot find " + path);
    const auto found = nodes_[id]->names.find(path.substr(from, to - from));
    if (found == nodes_[id]->names.end()) return system_failure(ENOENT, "cannot find " + path);
    id = found->second;
    from = to + 1;
  }
  return id;
}

Result<NodeId> SimDisk::find_folder(const std::string& path) const {
  TRY(check_power());
  const NodeId id = TRY(find(path));
  if (!nodes_[id]->is_folder) return system_failure(ENOTDIR, "cannot enter " + path);
  return id;
}

SimDisk::Node& SimDisk::edit(NodeId id) { return unshared(nodes_[id]); }

NodeId SimDisk::add_node(bool is_folder, NodeId parent) {
  nodes_.push_back(empty_node(is_folder, nodes_[parent]->device));
  return nodes_.size() - 1;
}

void SimDisk::change_name(NodeId folder, const Naming& naming) {
  Node& node = edit(folder);
  apply(node.names, naming);
  node.namings.push_back(naming);
}

Result<std::unique_ptr<SimDisk::Handle>> SimDisk::open_handle(const std::string& path, Mode mode) {
  const std::scoped_lock lock(mutex_);
  const NodeId parent = TRY(find_folder(parent_of(path)));
  Result<NodeId> id = find(path);
  if (id && mode == Mode::create) return system_failure(EEXIST, "cannot create " + path);
  if (id && nodes_[*id]->is_folder) return system_failure(EISDIR, "cannot open " + path);
  if (!id && mode != Mode::read) {
    TRY(step("create", path));
    id = add_node(false, parent);
    change_name(parent, {.to = name_of(path), .node = *id});
  }
  return std::make_unique<OpenFile>(*this, TRY(id), path, mode != Mode::read);
}

Result<std::unique_ptr<File>> SimDisk::open(const std::string& path, Mode mode) {
  return TRY(open_handle(path, mode));
}

Status SimDisk::rename(const std::string& from, const std::string& to) {
  const std::scoped_lock lock(mutex_);
  const NodeId source = TRY(find_folder(parent_of(from)));
  const NodeId target = TRY(find_folder(parent_of(to)));
  const NodeId id = TRY(find(from));
  if (nodes_[id]->device != nodes_[target]->device) {
    return system_failure(EXDEV, "cannot rename " + from);
  }
  if (const auto old = find(to); old && (nodes_[id]->is_folder || nodes_[*old]->is_folder)) {
    return system_failure(ENOTEMPTY, "cannot rename " + from);
  }
  TRY(step("rename", from));
  if (source == target) {
    change_name(source, {name_of(from), name_of(to), id});
  } else {
    change_name(target, {.to = name_of(to), .node = id});
    change_name(source, {.from = name_of(from)});
  }
  return {};
}

Status SimDisk::remove(const std::string& path) {
  const std::scoped_lock lock(mutex_);
  TRY(check_power());
  const Result<NodeId> id = find(path);
  if (!id) return {};
  if (nodes_[*id]->is_folder) return system_failure(EISDIR, "cannot remove " + path);
  TRY(step("remove", path));
  change_name(TRY(find(parent_of(path))), {.from = name_of(path)});
  return {};
}

Status SimDisk::make_folder(const std::string& path) {
  const std::scoped_lock lock(mutex_);
  const NodeId parent = TRY(find_folder(parent_of(path)));
  if (find(path)) return system_failure(EEXIST, "cannot make the folder " + path);
  TRY(step("make the folder", path));
  change_name(parent, {.to = name_of(path), .node = add_node(true, parent)});
  return {};
}

Status SimDisk::sync_folder(const std::string& path) {
  const std::scoped_lock lock(mutex_);
  const NodeId id = TRY(find_folder(path));
  TRY(step("sync the folder", path));
  if (ignored_syncs_ && ignored_syncs_(path, true)) return {};
  Node& node = edit(id);
  node.synced_names = node.names;
  node.namings.clear();
  return {};
}

Result<std::vector<Listed>> SimDisk::list(const std::string& path) {
  const std::scoped_lock lock(mutex_);
  const Node& folder = *nodes_[TRY(find_folder(path))];
  std::vector<Listed> names;
  names.reserve(folder.names.size());
  for (const auto& [name, id] : folder.names) {
    names.push_back({nodes_[id]->is_folder ? name + "/" : name, nodes_[id]->contents->size});
  }
  return names;
}

Result<DiskSpace> SimDisk::space(const std::string& path) {
  const std::scoped_lock lock(mutex_);
  const std::uint64_t size = hides_size_ ? 0 : kDeviceSize;
  return DiskSpace{size, size, nodes_[TRY(find_folder(path))]->device};
}

SimDisk::Image SimDisk::image() const {
  const std::scoped_lock lock(mutex_);
  return nodes_;
}

void SimDisk::before_each_step(Watcher watcher) {
  const std::scoped_lock lock(mutex_);
  watcher_ = std::move(watcher);
}

void SimDisk::ignore_syncs(SyncFilter filter) {
  const std::scoped_lock lock(mutex_);
  ignored_syncs_ = std::move(filter);
}

void SimDisk::fail_closes(CloseFilter filter) {
  const std::scoped_lock lock(mutex_);
  failed_closes_ = std::move(filter);
}

void SimDisk::hide_size() {
  const std::scoped_lock lock(mutex_);
  hides_size_ = true;
}

void SimDisk::cut_power_after(std::size_t steps) {
  const std::scoped_lock lock(mutex_);
  steps_left_ = steps;
}

bool SimDisk::has_power() const {
  const std::scoped_lock lock(mutex_);
  return has_power_;
}

void SimDisk::reboot(Random& random, const std::set<std::string>& kept_power) {
  const std::scoped_lock lock(mutex_);
  std::set<NodeId> spared;
  for (const std::string& path : kept_power) {
    if (const Result<NodeId> id = find(path)) spared.insert(nodes_[*id]->device);
  }
  for (NodeId id = 0; id < nodes_.size(); ++id) {
    const Node& node = *nodes_[id];
    if (node.writes.empty() && node.namings.empty()) continue;
    if (!spared.contains(node.device)) lose_power(edit(id), random);
  }
  ++boots_;
  has_power_ = true;
  steps_left_.reset();
}

NodeId SimDisk::plant_node(const std::string& path, bool is_folder) {
  const Result<NodeId> found = find(parent_of(path));
  const NodeId parent = found ? *found : plant_node(parent_of(path), true);
  const NodeId id = add_node(is_folder, parent);
  Node& folder = edit(parent);
  folder.names[name_of(path)] = id;
  folder.synced_names = folder.names;
  folder.namings.clear();
  return id;
}

void SimDisk::add_device(const std::string& path) {
  const std::scoped_lock lock(mutex_);
  const NodeId id = plant_node(path, true);
  edit(id).device = id;
}

void SimDisk::plant(const std::string& path, std::string_view contents) {
  const std::scoped_lock lock(mutex_);
  Node& node = edit(plant_node(path, false));
  unshared(node.contents).write(0, contents);
  node.synced_contents = node.contents;
}

void SimDisk::erase(const std::string& path) {
  const std::scoped_lock lock(mutex_);
  if (!find(path)) return;
  Node& folder = edit(find(parent_of(path)).value());
  folder.names.erase(name_of(path));
  folder.synced_names = folder.names;
  folder.namings.clear();
}

std::map<std::string, std::string> SimDisk::files_under(const std::string& folder) const {
  const std::scoped_lock lock(mutex_);
  std::map<std::string, std::string> files;
  std::vector<std::pair<std::string, NodeId>> waiting;
  if (const Result<NodeId> id = find(folder)) waiting.emplace_back(folder, *id);
  while (!waiting.empty()) {
    const auto [path, id] = std::move(waiting.back());
    waiting.pop_back();
    const Node& node = *nodes_[id];
    if (!node.is_folder) (files[path] = node.contents->bytes).resize(node.contents->size);
    for (const auto& [name, child] : node.names) waiting.emplace_back(path + "/" + name, child);
  }
  return files;
}

}  // namespace strewfs::test
