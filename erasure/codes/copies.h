#pragma once

#include <cstddef>
#include <memory>

#include "erasure/code.h"

namespace strewfs {

// One row: column 0 is the data, and each of the other n - 1 repeats it.
std::unique_ptr<Code> make_copies(std::size_t n);

}  // namespace strewfs
