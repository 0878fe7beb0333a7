#include "fs/store/fetcher.h"

#include <algorithm>
#include <numeric>

#include "backends/gather.h"
#include "base/log.h"
#include "base/text.h"
#include "erasure/fragment.h"

namespace strewfs {
namespace {

// Cells that lie next to each other in one fragment: part of its data, or part of its parity.
struct Run {
  int column = 0;
  int first_row = 0;  // Of the region.
  int rows = 0;
  std::uint64_t begin = 0;  // Counted in cells from the start of the region.
  std::uint64_t end = 0;

  [[nodiscard]] CellPosition at(std::uint64_t index) const {
    return {index / rows, column, first_row + static_cast<int>(index % rows)};
  }
};

struct OpenedRun {
  Buffer bytes;
  std::vector<std::byte*> cells;  // Null where one is damaged or missing.
};

Result<OpenedRun> fetch_run(Backend& backend, const Geometry& geometry, const Run& run,
                            const Fragment& fragment, CellCipher cipher,
                            const std::stop_token& stop) {
  const auto sealed_size = [&](CellPosition cell) {
    return geometry.cell_size(cell.stripe) + Cipher::kTagSize;
  };
  const CellPosition last = run.at(run.end - 1);
  const std::uint64_t from = geometry.fragment_offset(run.at(run.begin));
  const std::uint64_t to = geometry.fragment_offset(last) + sealed_size(last);
  OpenedRun opened{TRY(backend.get(fragment.object(), from, to - from, stop))};
  MutableBytes rest = opened.bytes.bytes();
  for (std::uint64_t index = run.begin; index < run.end; ++index) {
    const CellPosition cell = run.at(index);
    const MutableBytes sealed = rest.first(std::min(rest.size(), sealed_size(cell)));
    const bool good = sealed.size() == sealed_size(cell) && cipher.open_in_place(cell, sealed);
    opened.cells.push_back(good ? sealed.data() : nullptr);
    rest = rest.subspan(sealed.size());
  }
  return opened;
}

}  // namespace

// One read: plans what is still needed, asks for it, and plans again after each reply.
class Fetcher::Fetch {
 public:
  Fetch(Fetcher& owner, const Pack& pack, std::uint64_t offset, MutableBytes out,
        const std::stop_token& stop)
      : owner_(owner),
        pack_(pack),
        geometry_(pack.code, pack.size, pack.cell_size),
        offset_(offset),
        out_(out),
        first_stripe_(offset / geometry_.stripe_size()),
        stripes_(((offset + out.size() - 1) / geometry_.stripe_size()) - first_stripe_ + 1),
        replies_(owner.fleet_.io_timeout(), stop) {
    for (StripeState& stripe : stripes_) {
      stripe.cells.resize(static_cast<std::size_t>(pack.code.n) * geometry_.rows());
      stripe.asked.resize(stripe.cells.size());
    }
    for (int column = 0; column < pack.code.n; ++column) {
      Member* member = owner.fleet_.find(pack.fragments[column].backend);
      columns_.push_back({member});
      if (member == nullptr) give_up_on(column, "it is not in the config, or has been replaced");
      offline_[column] = member == nullptr || !member->online();
    }
  }

  Status run() {
    while (!TRY(plan())) {
      auto reply = replies_.next();
      if (!reply) return fail(Fault::failed, "the read was abandoned");
      take(runs_[reply->tag], std::move(reply->result));
    }
    for (std::size_t index = 0; index < stripes_.size(); ++index) deliver(index);
    return {};
  }

 private:
  struct ColumnState {
    Member* member = nullptr;
    std::string problem;
  };

  struct StripeState {
    std::vector<std::byte*> cells;
    std::vector<bool> asked;
    ColumnSet bad;
  };

  [[nodiscard]] std::size_t slot(CellPosition cell) const {
    return (static_cast<std::size_t>(cell.column) * geometry_.rows()) + cell.row;
  }
  [[nodiscard]] StripeState& state(CellPosition cell) {
    return stripes_[cell.stripe - first_stripe_];
  }

  // Calls `visit` for each data cell of a stripe that overlaps the range.
  template <typename Visit>
  void for_wanted_cells(std::size_t index, const Visit& visit) const {
    const std::uint64_t stripe = first_stripe_ + index;
    for (int column = 0; column < pack_.code.n; ++column) {
      for (int row = 0; row < geometry_.data_rows(column); ++row) {
        const std::uint64_t start = geometry_.pack_offset({stripe, column, row});
        if (start < offset_ + out_.size() && start + geometry_.cell_size(stripe) > offset_) {
          visit(CellPosition{stripe, column, row});
        }
      }
    }
  }

  // The columns that hold wanted cells which have not arrived.
  [[nodiscard]] ColumnSet lacking(std::size_t index) const {
    ColumnSet columns;
    for_wanted_cells(index, [&](CellPosition cell) {
      if (stripes_[index].cells[slot(cell)] == nullptr) columns.set(cell.column);
    });
    return columns;
  }

  // Up to k columns of which every cell has arrived.
  [[nodiscard]] ColumnSet whole_columns(const StripeState& stripe) const {
    ColumnSet whole;
    for (int column = 0; column < pack_.code.n && !enough(whole); ++column) {
      const auto cells = std::span(stripe.cells).subspan(slot({0, column, 0}), geometry_.rows());
      whole[column] = std::ranges::count(cells, nullptr) == 0;
    }
    return whole;
  }

  [[nodiscard]] bool enough(ColumnSet columns) const {
    return std::cmp_greater_equal(columns.count(), pack_.code.k);
  }

  // Up to k columns to decode from; offline ones only as a last resort.
  [[nodiscard]] ColumnSet columns_to_decode(const StripeState& stripe) const {
    ColumnSet chosen;
    for (const ColumnSet avoided : {stripe.bad | offline_, stripe.bad}) {
      for (int column = 0; column < pack_.code.n && !enough(chosen); ++column) {
        if (!avoided[column]) chosen.set(column);
      }
    }
    return chosen;
  }

  // True when everything needed has arrived.
  Result<bool> plan() {
    std::vector<Run> wanted(2 * static_cast<std::size_t>(pack_.code.n));
    bool done = true;
    for (std::size_t index = 0; index < stripes_.size(); ++index) {
      const StripeState& stripe = stripes_[index];
      const ColumnSet direct = lacking(index);
      if (direct.none() || enough(whole_columns(stripe))) continue;
      done = false;
      const ColumnSet chosen = columns_to_decode(stripe);
      const bool direct_is_open = (direct & stripe.bad).none();
      if (direct_is_open && ((direct & offline_).none() || !enough(chosen & ~offline_))) {
        for_wanted_cells(index, [&](CellPosition cell) { want(cell, wanted); });
        continue;
      }
      if (!enough(chosen)) return unreadable(stripe);
      for (int column = 0; column < pack_.code.n; ++column) {
        for (int row = 0; chosen[column] && row < geometry_.rows(); ++row) {
          want({first_stripe_ + index, column, row}, wanted);
        }
      }
    }
    for (const Run& run : wanted) {
      if (run.rows != 0) ask(run);
    }
    return done;
  }

  // Extends the run of the cell's region. Cells must come in order.
  void want(CellPosition cell, std::vector<Run>& runs) {
    if (state(cell).asked[slot(cell)]) return;
    const int data_rows = geometry_.data_rows(cell.column);
    const bool parity = cell.row >= data_rows;
    const int first_row = parity ? data_rows : 0;
    const int rows = parity ? geometry_.rows() - data_rows : data_rows;
    const std::uint64_t index = (cell.stripe * rows) + cell.row - first_row;
    Run& run = runs[(2 * cell.column) + (parity ? 1 : 0)];
    if (run.rows == 0) run = {cell.column, first_row, rows, index};
    run.end = index + 1;
  }

  void ask(const Run& run) {
    for (std::uint64_t index = run.begin; index < run.end; ++index) {
      state(run.at(index)).asked[slot(run.at(index))] = true;
    }
    runs_.push_back(run);
    replies_.ask(
        *columns_[run.column].member, runs_.size() - 1,
        [run, geometry = geometry_, fragment = pack_.fragments[run.column], pack = pack_.id,
         key = owner_.volume_key_](Backend& backend, const std::stop_token& stop) {
          return fetch_run(backend, geometry, run, fragment,
                           CellCipher(key, fragment.id, pack, run.column), stop);
        });
  }

  void take(const Run& run, Result<OpenedRun> reply) {
    if (!reply) {
      if (reply.error().fault != Fault::unreachable) {
        owner_.report_damage(pack_, run.column, reply.error());
      }
      give_up_on(run.column, reply.error().message);
      return;
    }
    for (std::uint64_t index = run.begin; index < run.end; ++index) {
      const CellPosition cell = run.at(index);
      if (std::byte* plain = reply->cells[index - run.begin]) {
        state(cell).cells[slot(cell)] = plain;
        continue;
      }
      state(cell).bad.set(run.column);
      if (std::string& problem = columns_[run.column].problem; problem.empty()) {
        problem = fmt::format("{} is damaged", pack_.fragments[run.column].object());
        owner_.report_damage(pack_, run.column, {Fault::corrupt, 0, problem});
      }
    }
    buffers_.push_back(std::move(reply->bytes));
  }

  void give_up_on(int column, std::string problem) {
    columns_[column].problem = std::move(problem);
    for (StripeState& stripe : stripes_) stripe.bad.set(column);
  }

  [[nodiscard]] Failure unreadable(const StripeState& stripe) const {
    std::string lines;
    for (int column = 0; column < pack_.code.n; ++column) {
      if (!stripe.bad[column]) continue;
      lines += fmt::format("\n  {}: {}", owner_.fleet_.name_of(pack_.fragments[column].backend),
                           columns_[column].problem);
    }
    return fail(Fault::unreachable,
                "{} of the {} fragments needed can be read{}\nNothing was changed. Bring back "
                "these backends and read the file again.",
                pack_.code.n - stripe.bad.count(), pack_.code.k, lines);
  }

  void deliver(std::size_t index) {
    const std::uint64_t cell_size = geometry_.cell_size(first_stripe_ + index);
    StripeState& stripe = stripes_[index];
    if (lacking(index).any()) rebuild(stripe, cell_size);
    for_wanted_cells(index, [&](CellPosition cell) {
      const std::uint64_t start = geometry_.pack_offset(cell);
      const std::uint64_t from = std::max(start, offset_);
      const std::uint64_t to = std::min(start + cell_size, offset_ + out_.size());
      std::copy_n(stripe.cells[slot(cell)] + (from - start), to - from, &out_[from - offset_]);
    });
  }

  void rebuild(StripeState& stripe, std::uint64_t cell_size) {
    const ColumnSet whole = whole_columns(stripe);
    if (!decoder_ || whole != decoder_columns_) {
      decoder_ = geometry_.code().decoder(whole);
      decoder_columns_ = whole;
    }
    if (scratch_.size() == 0) scratch_ = Buffer(geometry_.stripe_size());
    std::byte* next = scratch_.data();
    for (int column = 0; column < pack_.code.n; ++column) {
      for (int row = 0; !whole[column] && row < geometry_.data_rows(column); ++row) {
        stripe.cells[slot({0, column, row})] = std::exchange(next, next + cell_size);
      }
    }
    decoder_->rebuild({stripe.cells, cell_size});
  }

  Fetcher& owner_;
  const Pack& pack_;
  const Geometry geometry_;
  const std::uint64_t offset_;
  const MutableBytes out_;
  const std::uint64_t first_stripe_;
  std::vector<StripeState> stripes_;
  std::vector<ColumnState> columns_;
  ColumnSet offline_;
  std::vector<Run> runs_;
  std::vector<Buffer> buffers_;
  Gather<OpenedRun> replies_;
  std::unique_ptr<Decoder> decoder_;
  ColumnSet decoder_columns_;
  Buffer scratch_;
};

Status Fetcher::read(const Pack& pack, std::uint64_t offset, MutableBytes out,
                     const std::stop_token& stop) {
  if (out.empty()) return {};
  if (offset + out.size() > pack.size || std::ssize(pack.fragments) != pack.code.n ||
      pack.cell_size == 0) {
    return fail(Fault::corrupt, "the catalog's entry for pack {} does not fit this read", pack.id);
  }
  for (const std::uint64_t slice : pack.lost_slices) {
    if (slice * Pack::kSliceSize < offset + out.size() && (slice + 1) * Pack::kSliceSize > offset) {
      return fail(Fault::corrupt,
                  "that data was damaged on the machine that wrote it, before any backend had it");
    }
  }
  return Fetch(*this, pack, offset, out, stop).run();
}

void Fetcher::report_damage(const Pack& pack, int column, const Error& damage) {
  constexpr std::size_t kMostRemembered = 4096;
  const Fragment& fragment = pack.fragments[column];
  const std::scoped_lock lock(mutex_);
  if (reported_.size() == kMostRemembered) reported_.clear();
  if (!reported_.insert(fragment.id).second) return;
  log::warning("backend {}: {}; reading pack {} from the others",
               quote(fleet_.name_of(fragment.backend)), damage.message, pack.id);
}

}  // namespace strewfs
