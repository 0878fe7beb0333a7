#pragma once

#include <cstddef>
#include <memory>

#include "erasure/code.h"
#include "erasure/codes/xor.h"

namespace strewfs {

// X-code for a prime n from 3 to 31: n columns of n rows, of which any two columns may be lost.
// This is a stored format: with C[row][column], rows 0 to n-3 are data, and
//
//   C[n-2][i] = XOR over r = 0..n-3 of C[r][(i + r + 2) mod n]
//   C[n-1][i] = XOR over r = 0..n-3 of C[r][(i - r - 2) mod n]
std::unique_ptr<Code> make_xcode(std::size_t n, XorKernel kernel = xor_kernels().front());

}  // namespace strewfs
