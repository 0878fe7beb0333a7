#include "fs/store/verify.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/checksum.h"
#include "erasure/fragment.h"

namespace strewfs {
namespace {

FragmentHeader expected_header(const Pack& pack, std::size_t column) {
  return {pack.fragments[column].id,
          pack.id,
          pack.size,
          pack.checksum,
          pack.code,
          pack.cell_size,
          static_cast<std::uint32_t>(column)};
}

Status check_outline(const Key& key, const Pack& pack, std::size_t column, Bytes start,
                     std::uint64_t size) {
  const auto header =
      open_fragment_header(key, start.first(std::min(start.size(), Geometry::kHeaderSize)));
  if (!header || *header != expected_header(pack, column))
    return fail(Fault::corrupt, "its header is wrong");
  if (size != pack.fragment_size) return fail(Fault::corrupt, "its length is wrong");
  return {};
}

// Goes through a pack whose fragments are in memory, stripe by stripe.
class DeepCheck {
 public:
  DeepCheck(const Key& key, const Pack& pack, std::vector<Buffer> fragments, PackVerdict& verdict)
      : pack_(pack),
        geometry_(pack.code, pack.size, pack.cell_size),
        fragments_(std::move(fragments)),
        verdict_(verdict),
        cells_(fragments_.size() * geometry_.rows()),
        scratch_(cells_.size() * pack.cell_size) {
    for (int column = 0; column < pack.code.n; ++column) {
      ciphers_.emplace_back(key, pack.fragments[column].id, pack.id, column);
    }
  }

  Status run() {
    Status readable;
    for (std::uint64_t stripe = 0; stripe < geometry_.stripes(); ++stripe) {
      if (const Status decoded = check_stripe(stripe); !decoded) readable = decoded;
    }
    TRY(readable);
    if (checksum_ != pack_.checksum)
      return fail(Fault::corrupt, "it decodes to the wrong checksum");
    return {};
  }

 private:
  template <typename Visit>
  void for_each_cell(std::uint64_t stripe, const Visit& visit) {
    for (int column = 0; column < pack_.code.n; ++column) {
      for (int row = 0; row < geometry_.rows(); ++row) {
        visit(CellPosition{stripe, column, row},
              (static_cast<std::size_t>(column) * geometry_.rows()) + row);
      }
    }
  }

  void blame(int column, const char* what) {
    if (!verdict_.fragments[column]) verdict_.fragments[column] = Error{Fault::corrupt, 0, what};
  }

  Status check_stripe(std::uint64_t stripe) {
    const std::uint64_t size = geometry_.cell_size(stripe);
    std::vector<const std::byte*> stored(cells_.size());
    ColumnSet bad;
    for_each_cell(stripe, [&](CellPosition cell, std::size_t slot) {
      const MutableBytes fragment = fragments_[cell.column].bytes();
      const std::uint64_t offset = geometry_.fragment_offset(cell);
      cells_[slot] = scratch_.data() + (slot * size);
      if (offset + size + Cipher::kTagSize <= fragment.size() &&
          ciphers_[cell.column].open_in_place(cell,
                                              fragment.subspan(offset, size + Cipher::kTagSize))) {
        stored[slot] = &fragment[offset];
        std::copy_n(stored[slot], size, cells_[slot]);
      } else {
        bad.set(cell.column);
        blame(cell.column, "a cell of it is damaged");
      }
    });
    ColumnSet chosen;
    for (int column = 0; column < pack_.code.n && std::cmp_less(chosen.count(), pack_.code.k);
         ++column) {
      chosen[column] = !bad[column];
    }
    if (std::cmp_less(chosen.count(), pack_.code.k))
      return fail(Fault::corrupt, "too few fragments are good");

    geometry_.code().decoder(chosen)->rebuild({cells_, size});
    geometry_.code().encode({cells_, size});
    for_each_cell(stripe, [&](CellPosition cell, std::size_t slot) {
      if (stored[slot] != nullptr && !std::equal(stored[slot], stored[slot] + size, cells_[slot])) {
        blame(cell.column, "it does not agree with the other fragments");
      }
      if (cell.row >= geometry_.data_rows(cell.column)) return;
      checksum_ =
          crc32c({cells_[slot], std::min(size, excess(pack_.size, geometry_.pack_offset(cell)))},
                 checksum_);
    });
    return {};
  }

  const Pack& pack_;
  const Geometry geometry_;
  std::vector<Buffer> fragments_;
  PackVerdict& verdict_;
  std::vector<CellCipher> ciphers_;
  std::vector<std::byte*> cells_;
  Buffer scratch_;
  std::uint32_t checksum_ = 0;
};

struct Fetched {
  Buffer bytes;
  std::uint64_t size = 0;  // Of the object, as far as it tells right from wrong.
};

Result<Fetched> fetch(Backend& backend, const std::string& name, std::uint64_t expected, bool whole,
                      const std::stop_token& stop) {
  Fetched fetched{TRY(backend.get(name, 0, whole ? expected + 1 : Geometry::kHeaderSize, stop))};
  fetched.size = whole ? fetched.bytes.size()
                       : expected - 1 + TRY(backend.get(name, expected - 1, 2, stop)).size();
  return fetched;
}

}  // namespace

Status verify_fragment(Member& member, Duration timeout, const Key& volume_key, const Pack& pack,
                       std::size_t column, const std::stop_token& stop) {
  Gather<Fetched> get(timeout, stop);
  get.ask(member, 0,
          [name = pack.object(column), size = pack.fragment_size](Backend& backend,
                                                                  const std::stop_token& cancel) {
            return fetch(backend, name, size, true, cancel);
          });
  auto reply = get.next();
  if (!reply) return fail(Fault::unreachable, "the check was abandoned");
  Fetched fetched = TRY(std::move(reply->result));
  TRY(check_outline(volume_key, pack, column, fetched.bytes.bytes(), fetched.size));
  const Geometry geometry(pack.code, pack.size, pack.cell_size);
  CellCipher cipher(volume_key, pack.fragments[column].id, pack.id, static_cast<int>(column));
  for (CellPosition cell{.column = static_cast<int>(column)}; cell.stripe < geometry.stripes();
       ++cell.stripe) {
    for (cell.row = 0; cell.row < geometry.rows(); ++cell.row) {
      const MutableBytes sealed = fetched.bytes.bytes().subspan(
          geometry.fragment_offset(cell), geometry.cell_size(cell.stripe) + Cipher::kTagSize);
      if (!cipher.open_in_place(cell, sealed))
        return fail(Fault::corrupt, "a cell of it is damaged");
    }
  }
  return {};
}

PackVerdict verify_pack(Fleet& fleet, const Key& volume_key, const Pack& pack, bool read_data) {
  PackVerdict verdict{std::vector<std::optional<Error>>(pack.fragments.size())};
  const std::vector<Member*> online = fleet.online();
  Gather<Fetched> gets(fleet.io_timeout());
  for (std::size_t column = 0; column < pack.fragments.size(); ++column) {
    const auto member = std::ranges::find(online, pack.fragments[column].backend, &Member::id);
    if (member == online.end()) {
      const bool known = fleet.find(pack.fragments[column].backend) != nullptr;
      verdict.fragments[column] = Error{
          Fault::unreachable, 0,
          known ? "its backend is offline" : "its backend was replaced, or is not in the config"};
      continue;
    }
    gets.ask(**member, column,
             [name = pack.object(column), size = pack.fragment_size, read_data](
                 Backend& backend, const std::stop_token& stop) {
               return fetch(backend, name, size, read_data, stop);
             });
  }
  std::vector<Buffer> fragments(pack.fragments.size());
  while (auto reply = gets.next()) {
    const Status good = reply->result
                            ? check_outline(volume_key, pack, reply->tag,
                                            reply->result->bytes.bytes(), reply->result->size)
                            : Failure(reply->result.error());
    if (!good) verdict.fragments[reply->tag] = good.error();
    if (reply->result) fragments[reply->tag] = std::move(reply->result->bytes);
  }

  Status readable;
  if (read_data) {
    readable = DeepCheck(volume_key, pack, std::move(fragments), verdict).run();
  } else if (std::ranges::count_if(verdict.fragments,
                                   [](const auto& problem) { return !problem; }) < pack.code.k) {
    readable = fail(Fault::corrupt, "too few fragments are good");
  }
  if (!readable) verdict.unreadable = readable.error();
  return verdict;
}

}  // namespace strewfs
