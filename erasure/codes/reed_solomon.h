#pragma once

#include <cstddef>
#include <memory>

#include "erasure/code.h"

namespace strewfs {

// One row: k data columns, then n - k of parity. This is a stored format: byte by byte, in GF(2^8)
// modulo 0x11d, parity column i is the sum over data columns j of C[j] / (i XOR j). That is a
// Cauchy matrix; unlike ISA-L's Vandermonde matrix, it can be inverted for every choice of columns.
std::unique_ptr<Code> make_reed_solomon(std::size_t k, std::size_t n);

}  // namespace strewfs
