#include "fs/keeper/unverified.h"

namespace strewfs {
namespace {

using Stored = std::vector<std::tuple<BackendId, RandomId>>;

void save(Transaction& transaction, const UnverifiedBackends& backends) {
  const Note note{Note::kUnverified, wire::encode(Stored(backends.begin(), backends.end()))};
  backends.empty() ? transaction.erase(note) : transaction.put(note);
}

}  // namespace

Result<UnverifiedBackends> unverified_backends(const View& view) {
  UnverifiedBackends backends;
  if (const std::optional<Note> note = TRY(view.find<Note>({Note::kUnverified}))) {
    for (const auto& [id, token] : TRY(wire::decode<Stored>(bytes_of(note->value))))
      backends[id] = token;
  }
  return backends;
}

Status mark_unverified(Transaction& transaction, BackendId backend) {
  UnverifiedBackends backends = TRY(unverified_backends(transaction));
  backends[backend] = random_id();
  save(transaction, backends);
  return {};
}

Status mark_verified(Transaction& transaction, BackendId backend, const RandomId& token) {
  UnverifiedBackends backends = TRY(unverified_backends(transaction));
  const auto found = backends.find(backend);
  if (found == backends.end() || found->second != token) return {};
  backends.erase(found);
  save(transaction, backends);
  return {};
}

}  // namespace strewfs
