#pragma once

#include <memory>
#include <string>

#include "backends/backend.h"
#include "base/disk.h"

namespace strewfs {

// Objects as files below the absolute path `root`. `disk` must outlive the backend.
std::unique_ptr<Backend> make_directory_backend(Disk& disk, std::string root);

}  // namespace strewfs
