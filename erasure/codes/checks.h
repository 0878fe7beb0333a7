#pragma once

#include <cstddef>

#include "base/error.h"
#include "erasure/code.h"

// The preconditions of erasure/code.h, which all codes share.
namespace strewfs {

inline void require_cells(Stripe stripe, std::size_t count) {
  require(stripe.cells.size() == count, "a stripe with n * rows cells");
}

inline void require_k_of_n(ColumnSet chosen, std::size_t k, std::size_t n) {
  require(chosen.count() == k && (chosen >> n).none(), "exactly k of the code's n columns");
}

}  // namespace strewfs
