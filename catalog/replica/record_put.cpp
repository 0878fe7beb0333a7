#include "catalog/replica/record_put.h"

#include <future>

#include "catalog/replica/archive.h"
#include "catalog/replica/claim.h"

namespace strewfs::replica {
namespace {

// One that the backend cannot read counts as missing, so that the backend is given a new one.
Result<bool> has_witness(Backend& backend, const std::string& name, const std::stop_token& stop) {
  if (name.empty()) return true;
  const Result<std::optional<Buffer>> start = backend.peek(name, 1, stop);
  if (start) return start->has_value();
  const Error& error = start.error();
  if (stop.stop_requested() || (error.fault == Fault::unreachable && error.code != kStayedBusy)) {
    return Failure(error);
  }
  return false;
}

// What a put that was cut short has left is no record.
Result<std::optional<Object>> find_record(Backend& backend, const Key& key, const std::string& name,
                                          const std::stop_token& stop) {
  if (!TRY(backend.peek(name, 1, stop))) return std::nullopt;
  Result<Object> record = read_object(backend, key, name, stop);
  if (record) return std::move(*record);
  const Fault fault = record.error().fault;
  if (fault == Fault::corrupt || fault == Fault::not_found) return std::nullopt;
  return Failure(record.error());
}

}  // namespace

Result<RecordPut::Outcome> RecordPut::operator()(Backend& backend,
                                                 const std::stop_token& stop) const {
  const std::string name = record_name(position);
  // On a remote backend the two checks share one round trip.
  const bool in_parallel = backend.is_remote() && !witness.empty();
  auto witnessed = std::async(in_parallel ? std::launch::async : std::launch::deferred,
                              [&] { return has_witness(backend, witness, stop); });
  const std::optional<Object> there = TRY(find_record(backend, key, name, stop));
  if (!TRY(witnessed.get())) {
    TRY(backend.space(stop));  // This reads the marker: an unplugged disk lacks everything.
    return Outcome{.is_rolled_back = true};
  }

  Outcome outcome{.is_taken = there && (!sealed || there->sealed != *sealed)};
  if (!sealed || outcome.is_taken || (there && may_be_there && backend.writes_in_place())) {
    outcome.rival = TRY(find_rival(backend, key, position.epoch, stop));
    return outcome;
  }
  const auto claims = TRY(backend.put_then_list(name, bytes_of(*sealed), kClaimsFolder, stop));
  outcome.rival = TRY(find_rival_among(claims, backend, key, position.epoch, stop));
  return outcome;
}

}  // namespace strewfs::replica
