#include "fs/keeper/logbook.h"

#include "base/checksum.h"
#include "base/wire.h"

namespace strewfs {
namespace {

using Checked = std::tuple<std::uint32_t, std::string>;

// None if they are damaged.
std::vector<BackendLog> logs_in(Bytes encoded) {
  const auto [checksum, body] = wire::decode<Checked>(encoded).value_or(Checked{});
  auto logs = wire::decode<std::vector<BackendLog>>(bytes_of(body));
  return logs && checksum == crc32c(bytes_of(body)) ? std::move(*logs) : std::vector<BackendLog>{};
}

}  // namespace

Logbook::Logbook(Disk& disk, std::string path, Catalog& catalog)
    : disk_(disk), path_(std::move(path)), catalog_(catalog) {
  const auto note =
      catalog.read([](const View& view) { return view.find<Note>({Note::kLogbook}); });
  if (note && *note) adopt(bytes_of((*note)->value));
  if (const Result<Buffer> file = disk_.read_file(path_, 0, kMiB)) adopt(file->bytes());
}

// For each backend, whichever has watched it longer.
void Logbook::adopt(Bytes encoded) {
  for (const BackendLog& log : logs_in(encoded)) {
    if (log.watched_ms >= logs_[log.name].watched_ms) logs_[log.name] = log;
  }
}

Status Logbook::adopt_scrubs() {
  const auto note =
      TRY(catalog_.read([](const View& view) { return view.find<Note>({Note::kLogbook}); }));
  for (const BackendLog& theirs : logs_in(bytes_of(note.value_or(Note{}).value))) {
    update(theirs.name, [&](BackendLog& log) {
      if (std::tie(theirs.scrub_began, theirs.scrubbed_bytes) >
          std::tie(log.scrub_began, log.scrubbed_bytes)) {
        log.take_scrub_of(theirs);
      }
    });
  }
  return {};
}

std::string Logbook::encoded() const {
  std::vector<BackendLog> logs;
  const std::scoped_lock lock(mutex_);
  logs.reserve(logs_.size());
  for (const auto& [name, log] : logs_) logs.push_back(log);
  const std::string body = wire::encode(logs);
  return wire::encode(Checked{crc32c(bytes_of(body)), body});
}

BackendLog Logbook::of(const std::string& name) const {
  const std::scoped_lock lock(mutex_);
  const auto found = logs_.find(name);
  return found != logs_.end() ? found->second : BackendLog{name};
}

void Logbook::update(const std::string& name, const std::function<void(BackendLog&)>& change) {
  const std::scoped_lock lock(mutex_);
  BackendLog& log = logs_[name];
  change(log);
  log.name = name;
}

Status Logbook::save_locally() {
  const std::scoped_lock saving(saving_);
  return disk_.replace_file(path_, bytes_of(encoded()));
}

Status Logbook::save_in_catalog() {
  const Note note{Note::kLogbook, encoded()};
  return catalog_.mutate([&](Transaction& transaction) {
    transaction.put(note);
    return Status{};
  });
}

}  // namespace strewfs
