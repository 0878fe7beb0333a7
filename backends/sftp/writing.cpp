#include "backends/sftp/writing.h"

#include <algorithm>
#include <deque>

#include "backends/marker.h"
#include "base/crypto.h"
#include "base/log.h"
#include "base/text.h"

namespace strewfs::sftp {
namespace {

// The 2 MiB of OpenSSH's window.
constexpr std::size_t kMostWritesUnderWay = 64;
constexpr std::size_t kMostKnownFolders = 4096;

std::string folder_of(const std::string& path) {
  return path.contains('/') ? parent_of(path) : ".";
}

// Whether the server says that the disk of `path` has no room for `size` more bytes.
bool lacks_room(Session& session, const std::string& path, std::uint64_t size) {
  if (!session.offers(kStatvfs)) return false;
  const Result<Answer<Usage>> answer = session.ask<Usage>(Request::statvfs(folder_of(path)));
  if (!answer || !*answer) return false;
  const Usage& usage = **answer;
  return usage.out_of_inodes || (usage.space.is_known() && usage.space.free < size + kMiB);
}

// Version 3 has no code for a full disk, so the disk is asked.
Failure refused_space(Session& session, std::string_view action, const std::string& path,
                      std::uint64_t size, Refusal refusal) {
  if (refusal.code == Refusal::Code::failure && lacks_room(session, path, size)) {
    refusal.code = Refusal::Code::no_space;
  }
  return refused(action, path, refusal);
}

// Succeeds if it is there already.
Status make_folder(Session& session, const std::string& path) {
  const Answer<Done> made = TRY(session.ask<Done>(Request::make_folder(path)));
  if (made || TRY(session.ask<Attributes>(Request::stat(path)))) return {};
  return refused_space(session, "make the folder", path, 0, made.error());
}

}  // namespace

// A new name takes two round trips: one opens the file and its folder, and one does all the rest.
class Writer::Put {
 public:
  Put(Writer& writer, Session& session, const std::string& name, Bytes bytes)
      : writer_(writer), session_(session), path_(writer.path_of(name)), bytes_(bytes) {
    for (std::size_t slash = name.find('/'); slash != std::string::npos;
         slash = name.find('/', slash + 1)) {
      parents_.push_back(writer.path_of(name.substr(0, slash)));
    }
  }

  Status run(const std::function<void()>& next) {
    Answer<Opened> opened = TRY(create());
    if (opened) {
      const Status filled = fill(path_, Handle(session_, std::move(*opened)), [&] {
        sync_folders();
        if (session_.is_sequential()) next();
      });
      // An abandoned call leaves the file: a late removal could hit the work of the next attempt.
      if (!filled && !session_.is_stopped()) discard(path_);
      TRY(filled);
      if (!session_.is_sequential()) next();
      return finish_folders();
    }
    if (opened.error().is_missing()) return failure("create", path_, opened.error());

    // It most likely exists, which version 3 has no code for either.
    const Status stored = session_.offers(kPosixRename) ? replace() : overwrite();
    ++writer_.generation_;
    TRY(stored);
    sync_folders();
    next();
    return finish_folders();
  }

 private:
  struct Folder {
    std::string path;
    Handle handle;
  };

  [[nodiscard]] Failure failure(std::string_view action, const std::string& path,
                                const Refusal& refusal) const {
    return refused_space(session_, action, path, bytes_.size(), refusal);
  }

  [[nodiscard]] std::vector<std::string> unsure_parents() const {
    const std::scoped_lock lock(writer_.mutex_);
    std::vector<std::string> unsure = parents_;
    std::erase_if(unsure,
                  [&](const auto& path) { return writer_.durable_folders_.contains(path); });
    return unsure;
  }

  Result<Answer<Opened>> create() {
    const Request marker = Request::stat(writer_.path_of(kMarkerName));
    std::optional<Pending> looking;
    if (!unsure_parents().empty()) looking.emplace(session_.send(marker));
    Answer<Opened> opened = TRY(open_with_folders());
    if (opened || !opened.error().is_missing() || parents_.empty()) return opened;

    if (!looking) looking.emplace(session_.send(marker));
    const Answer<Attributes> marked = TRY(looking->get<Attributes>());
    if (!marked && !marked.error().is_missing()) return refused("write", path_, marked.error());
    if (!marked && !writer_.awaits_marker_) {
      return fail(Fault::unreachable, "no volume marker in {} on the server; is the disk mounted?",
                  quote(writer_.root_));
    }
    return make_parents_and_open();
  }

  Result<Answer<Opened>> make_parents_and_open() {
    {
      const std::scoped_lock lock(writer_.mutex_);
      for (const std::string& parent : parents_) writer_.durable_folders_.erase(parent);
    }
    if (session_.is_sequential()) {
      // Most exist already, so the refusals mean nothing unless the file cannot be made either.
      for (const auto& parent : parents_) std::ignore = session_.send(Request::make_folder(parent));
      Answer<Opened> opened = TRY(open_with_folders());
      if (opened || !opened.error().is_missing()) return opened;
    }
    for (const std::string& parent : parents_) TRY(make_folder(session_, parent));
    return open_with_folders();
  }

  // A server that will not open a folder as a file has no way to sync one.
  Result<Answer<Opened>> open_with_folders() {
    Pending opening = session_.send(Request::open(path_, OpenMode::create));
    std::vector<std::pair<std::string, Pending>> openings;
    const auto open_folder = [&](const std::string& path) {
      openings.emplace_back(path, session_.send(Request::open(path, OpenMode::read)));
    };
    if (session_.offers(kFsync)) {
      for (const std::string& parent : unsure_parents()) open_folder(folder_of(parent));
      open_folder(folder_of(path_));
    }
    folders_.clear();
    missed_.clear();
    for (auto& [path, reply] : openings) {
      Answer<Opened> folder = TRY(reply.get<Opened>());
      if (folder) folders_.push_back({path, Handle(session_, std::move(*folder))});
      if (!folder && (folder.error().is_missing() || writer_.is_trouble(folder.error()))) {
        missed_.push_back(path);
      }
    }
    return opening.get<Opened>();
  }

  // Writes, syncs, measures and closes. `behind` may add requests to the last round trip.
  Status fill(const std::string& path, Handle file, const std::function<void()>& behind) {
    std::deque<Pending> writes;
    const auto settle = [&](std::size_t down_to) -> Status {
      for (; writes.size() > down_to; writes.pop_front()) {
        const Answer<Done> written = TRY(writes.front().get<Done>());
        if (!written) return failure("write", path, written.error());
      }
      return {};
    };
    for (std::size_t offset = 0; offset < bytes_.size(); offset += kChunk) {
      TRY(settle(kMostWritesUnderWay - 1));
      const Bytes piece =
          bytes_.subspan(offset, std::min<std::size_t>(kChunk, bytes_.size() - offset));
      writes.push_back(session_.send(Request::write(file.id(), offset, piece)));
    }
    std::optional<Pending> syncing;
    if (session_.offers(kFsync)) syncing.emplace(session_.send(Request::fsync(file.id())));
    Pending measuring = session_.send(Request::fstat(file.id()));
    Pending closing = file.close();
    behind();

    TRY(settle(0));
    const Answer<Done> synced = syncing ? TRY(syncing->get<Done>()) : Answer<Done>();
    if (!synced && !synced.error().is_not_offered()) return failure("sync", path, synced.error());
    if (!syncing || !synced) writer_.warn_of_no_fsync();
    const Answer<Done> closed = TRY(closing.get<Done>());
    if (!closed) return failure("write", path, closed.error());
    return check_size(path, TRY(measuring.get<Attributes>()));
  }

  Status check_size(const std::string& path, Answer<Attributes> stored) {
    // Some servers know the size only once the file is closed.
    if (!stored || stored->size != bytes_.size()) {
      stored = TRY(session_.ask<Attributes>(Request::stat(path)));
    }
    if (!stored) return refused("measure", path, stored.error());
    if (stored->size == bytes_.size()) return {};
    return fail(lacks_room(session_, path, bytes_.size()) ? Fault::no_space : Fault::failed,
                "the SFTP server took {} bytes for {} but stored {}; check its disk and this "
                "user's quota",
                bytes_.size(), quote(path), stored->size.value_or(0));
  }

  // The failure that led here is the one to report.
  void discard(const std::string& path) { std::ignore = session_.ask<Done>(Request::remove(path)); }

  Status replace() {
    const std::string draft = draft_of(path_);
    Status replaced = replace_with(draft);
    if (!replaced) discard(draft);
    return replaced;
  }

  Status replace_with(const std::string& draft) {
    Answer<Opened> opened = TRY(session_.ask<Opened>(Request::open(draft, OpenMode::write)));
    if (!opened) return failure("create", path_, opened.error());
    TRY(fill(draft, Handle(session_, std::move(*opened)), [] {}));
    const Answer<Done> renamed = TRY(session_.ask<Done>(Request::replace(draft, path_)));
    if (!renamed) return failure("replace", path_, renamed.error());
    return {};
  }

  // Version 3 cannot rename onto a file. But a name only ever has the same bytes, so writing them
  // over a good object harms nothing, wherever it is cut.
  Status overwrite() {
    Answer<Opened> opened = TRY(session_.ask<Opened>(Request::open(path_, OpenMode::write)));
    if (!opened) return failure("create", path_, opened.error());
    Handle file(session_, std::move(*opened));
    // Should this be needed and fail, the size will show it.
    std::ignore = session_.send(Request::truncate(file.id(), bytes_.size()));
    return fill(path_, std::move(file), [] {});
  }

  void sync_folders() {
    for (const Folder& folder : folders_) {
      folder_syncs_.push_back(session_.send(Request::fsync(folder.handle.id())));
    }
  }

  Status finish_folders() {
    for (std::size_t i = 0; i < folders_.size(); ++i) {
      TRY(writer_.finish_folder_sync(folders_[i].path, std::move(folder_syncs_[i])));
    }
    for (const std::string& path : missed_) TRY(writer_.sync_folder(session_, path));
    const std::scoped_lock lock(writer_.mutex_);
    if (writer_.durable_folders_.size() >= kMostKnownFolders) writer_.durable_folders_.clear();
    writer_.durable_folders_.insert(parents_.begin(), parents_.end());
    return {};
  }

  Writer& writer_;
  Session& session_;
  const std::string path_;
  const Bytes bytes_;
  std::vector<std::string> parents_;  // Below the root, outermost first.
  std::vector<Folder> folders_;       // Those to sync.
  std::vector<Pending> folder_syncs_;
  std::vector<std::string>
      missed_;  // Folders to open again, as one that was made a moment too late.
};

std::string Writer::path_of(std::string_view name) const {
  if (name.empty()) return root_;
  return fmt::format("{}{}{}", root_, root_ == "/" ? "" : "/", name);
}

Status Writer::create(Session& session) {
  TRY(make_root(session, root_));
  const Answer<Attributes> marker =
      TRY(session.ask<Attributes>(Request::stat(path_of(kMarkerName))));
  awaits_marker_ = !marker && marker.error().is_missing();
  return {};
}

Status Writer::remove(Session& session, const std::string& name) {
  const std::string path = path_of(name);
  const Result<Answer<Done>> removed = session.ask<Done>(Request::remove(path));
  ++generation_;
  if (const Answer<Done> answer = TRY(removed); !answer && !answer.error().is_missing()) {
    return refused("remove", path, answer.error());
  }
  return {};
}

Status Writer::put(Session& session, const std::string& name, Bytes bytes,
                   const std::function<void()>& next) {
  if (name == kMarkerName) awaits_marker_ = false;
  return Put(*this, session, name, bytes).run(next);
}

Status Writer::make_root(Session& session, const std::string& path) {
  const Answer<Attributes> found = TRY(session.ask<Attributes>(Request::stat(path)));
  if (found && found->kind == Attributes::Kind::other) {
    return fail(Fault::failed, "{} on the SFTP server is a file; choose a folder", quote(path));
  }
  if (found) return {};
  const std::string parent = folder_of(path);
  if (!found.error().is_missing() || parent == path) return refused("use", path, found.error());

  TRY(make_root(session, parent));
  TRY(make_folder(session, path));
  return sync_folder(session, parent);
}

Status Writer::sync_folder(Session& session, const std::string& path) {
  if (!session.offers(kFsync)) return {};
  Answer<Opened> opened = TRY(session.ask<Opened>(Request::open(path, OpenMode::read)));
  if (!opened)
    return is_trouble(opened.error()) ? Status(refused("sync", path, opened.error())) : Status{};
  const Handle folder(session, std::move(*opened));
  return finish_folder_sync(path, session.send(Request::fsync(folder.id())));
}

// Many servers and filesystems never sync a folder, so a refusal counts only where it has worked.
bool Writer::is_trouble(const Refusal& refusal) const {
  return syncs_folders_ && refusal.code == Refusal::Code::failure;
}

Status Writer::finish_folder_sync(const std::string& path, Pending syncing) {
  const Answer<Done> synced = TRY(syncing.get<Done>());
  if (synced) syncs_folders_ = true;
  if (synced || !is_trouble(synced.error())) return {};
  return refused("sync", path, synced.error());
}

void Writer::warn_of_no_fsync() {
  if (warned_.exchange(true)) return;
  log::warning(
      "the SFTP server that holds {} offers no fsync, so a power cut there can lose what was "
      "written last; OpenSSH offers it from version 6.5",
      quote(root_));
}

}  // namespace strewfs::sftp
