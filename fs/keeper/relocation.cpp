#include "fs/keeper/relocation.h"

#include <algorithm>

#include "backends/gather.h"
#include "backends/removal.h"
#include "base/checksum.h"
#include "base/text.h"
#include "erasure/fragment.h"

namespace strewfs {
namespace {

Result<Buffer> load(Workshop& shop, Pack pack) {
  pack.lost_slices.clear();  // They are carried along as they are.
  Buffer contents(pack.size);
  TRY(shop.fetcher.read(pack, 0, contents.bytes(), shop.stop));
  if (crc32c(contents.bytes()) == pack.checksum) return contents;
  return fail(
      Fault::corrupt,
      "it decodes to the wrong checksum, and is left as it is. Check this machine's memory, "
      "and run `strewfs scrub`.");
}

Status store(Workshop& shop, const Pack& pack, std::vector<SealedFragment> fragments,
             const std::vector<Member*>& columns) {
  Gather<void> puts(shop.fleet.io_timeout(), shop.stop);
  for (std::size_t column = 0; column < columns.size(); ++column) {
    if (columns[column] == nullptr) continue;
    shop.store.journal().begin(pack, column);
    puts.ask(*columns[column], column,
             [name = pack.object(column),
              bytes = std::make_shared<const Buffer>(std::move(fragments[column].bytes))](
                 Backend& backend, const std::stop_token& stop) {
               return backend.put(name, bytes->bytes(), stop);
             });
  }
  Status stored;
  while (const auto reply = puts.next()) {
    if (!reply->result)
      stored = Failure(reply->result.error().within(quote(reply->member->name())));
  }
  if (puts.outstanding() > 0) return fail(Fault::failed, "the move was abandoned");
  return stored;
}

Status record(Transaction& transaction, const Pack& before, const Pack& after) {
  const std::optional<Pack> now = TRY(transaction.find<Pack>(before.key()));
  if (!now || now->fragments != before.fragments || now->target != before.target) {
    return fail(Fault::failed, "the pack has changed meanwhile");
  }
  const auto stays = [&](const RandomId& id) {
    return std::ranges::count(after.fragments, id, &Fragment::id) > 0;
  };
  for (std::size_t column = 0; column < before.fragments.size(); ++column) {
    if (!stays(before.fragments[column].id)) release(transaction, before, column);
  }
  transaction.put(after);
  if (auto chore = TRY(transaction.find<Chore>({Chore::Kind::repair, before.id}))) {
    std::erase_if(chore->marks, std::not_fn(stays));
    chore->marks.empty() ? transaction.erase(*chore) : transaction.put(*chore);
  }
  return {};
}

}  // namespace

Result<std::uint64_t> relocate(Workshop& shop, const Pack& pack, CodeSpec code,
                               const std::vector<Member*>& columns) {
  ColumnSet fresh;
  for (std::size_t column = 0; column < columns.size(); ++column) {
    fresh[column] = columns[column] != nullptr;
  }
  require(std::ssize(columns) == code.n && fresh.any() &&
              (code == pack.code || fresh.count() == columns.size()),
          "a place for every column");
  std::vector<SealedFragment> fragments = make_fragments(
      shop.key, pack.id, TRY(load(shop, pack)).bytes(), pack.checksum, code, pack.cell_size, fresh);

  Pack moved = pack;
  moved.code = code;
  moved.fragment_size = Geometry(code, pack.size, pack.cell_size).fragment_size();
  moved.fragments.resize(code.n);
  BackendSet holders;
  for (std::size_t column = 0; column < columns.size(); ++column) {
    Fragment& fragment = moved.fragments[column];
    if (fresh[column]) {
      fragment = {columns[column]->id(), shop.log.epoch(), fragments[column].id,
                  Timestamp::now().seconds};
    }
    if (fragment.backend == 0 || !holders.insert(fragment.backend).second) {
      return fail(Fault::failed, "the backends have changed meanwhile");
    }
  }

  Status done = store(shop, moved, std::move(fragments), columns);
  for (const Member* member : columns) {
    if (member == nullptr || shop.fleet.find(member->id()) != nullptr) continue;
    done = fail(Fault::failed, "{} has left the config meanwhile", quote(member->name()));
  }
  if (done)
    done = shop.change([&](Transaction& transaction) { return record(transaction, pack, moved); });
  for (std::size_t column = 0; column < columns.size(); ++column) {
    if (!fresh[column]) continue;
    if (done) {
      shop.store.placer().note_stored(moved.fragments[column].backend, moved.fragment_size);
    } else {
      discard(*columns[column], moved.object(column));
      shop.logbook.update(columns[column]->name(), [](BackendLog& log) { log.swept = 0; });
    }
  }
  TRY(done);
  shop.moved.push_back(moved);
  for (const Fragment& fragment : pack.fragments) {
    if (std::ranges::count(moved.fragments, fragment) == 0) {
      shop.store.placer().note_released(fragment.backend, pack.fragment_size);
    }
  }
  return pack.size + (fresh.count() * moved.fragment_size);
}

}  // namespace strewfs
