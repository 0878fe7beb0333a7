#pragma once

#include "fs/mount/json.h"
#include "fs/volume/file_report.h"
#include "fs/volume/report.h"

// Reports as JSON. Scripts rely on these fields (docs/commands.md), so none is ever renamed.
namespace strewfs {

Json to_json(const StatusReport& report);
Json to_json(const FileReport& report);
Json to_json(const Keeper::Report& report);
Json to_json(const Standing::Prospect& prospect);

}  // namespace strewfs
