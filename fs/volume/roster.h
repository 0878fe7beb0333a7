#pragma once

#include "backends/fleet.h"
#include "catalog/catalog.h"

namespace strewfs {

// Tells the fleet what the catalog calls its backends, and returns them.
[[nodiscard]] Result<std::vector<KnownBackend>> recall_roster(Catalog& catalog, Fleet& fleet);

// Matches the config's backends, whose markers have been looked at, with those the catalog knows.
// One whose name and location are both new is marked and joins the volume, as does one that
// `replace` names. Any other that lacks its marker stays offline: it may be a disk that is not
// plugged in.
[[nodiscard]] Status update_roster(Catalog& catalog, Fleet& fleet, const Key& volume_key,
                                   const std::vector<std::string>& replace);

// Fails if data could not be read, or the catalog not be written, without the backends that
// `staying` leaves out.
[[nodiscard]] Status check_departures(const std::vector<MemberSetup>& staying, const Usage& usage,
                                      const Membership& membership, const Fleet& fleet);

// Fails unless the backend answers and has no marker.
[[nodiscard]] Status check_blank(const std::vector<Member*>& members, const std::string& name);

}  // namespace strewfs
