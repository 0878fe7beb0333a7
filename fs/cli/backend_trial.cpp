#include "fs/cli/backend_trial.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <functional>
#include <vector>

#include "base/text.h"

namespace strewfs {
namespace {

constexpr std::uint64_t kSmallest = 4 * kKiB;
constexpr std::uint64_t kLargest = 16 * kMiB;
constexpr double kSecondsForOneCall = 2;
constexpr double kSecondsForOneFigure = 4;

double seconds_since(Instant start) { return seconds_in(SteadyClock::now() - start); }

// False if the folder is missing, and could be made.
Result<bool> folder_exists(const std::string& path) {
  std::string nearest = path;
  while (!nearest.empty() && access(nearest.c_str(), F_OK) != 0 && errno == ENOENT) {
    nearest.resize(nearest.rfind('/'));
  }
  if (nearest == path) return true;
  if (faccessat(AT_FDCWD, (nearest + "/").c_str(), W_OK | X_OK, AT_EACCESS) == 0) return false;
  const int code = errno;
  return system_failure(code, "its folder cannot be made in " + quote(nearest + "/"));
}

class Examiner {
 public:
  Examiner(Backend& backend, std::stop_token stop, Trial& trial)
      : backend_(backend), stop_(std::move(stop)), trial_(trial) {}

  Status examine(const Address& address, const TrialTerms& terms) {
    TRY(identify(terms.key));
    TRY(measure_latency());
    if (trial_.marker == Trial::Marker::none) {
      if (!terms.may_be_blank) {
        TRY(backend_.list("", stop_));  // It may know better, as of a missing bucket.
        return fail(Fault::not_found,
                    "it answers, but has no volume marker, so nothing was written. Is the disk "
                    "mounted, and the url right? If it is new to the config, name it with --new.");
      }
      TRY(check_unused(backend_, stop_));
      if (address.kind == Address::Kind::folder && !TRY(folder_exists(address.path))) return {};
      TRY(backend_.create(stop_));
    }
    return measure_speeds();
  }

  // It does not heed the stop, so that an interrupted trial leaves nothing either.
  Status remove_object() {
    if (object_.empty()) return {};
    const Status removed = backend_.remove(object_, {});
    if (!removed) return Failure(removed.error().within("cannot delete " + quote(object_)));
    object_.clear();
    return {};
  }

 private:
  Status identify(const std::optional<Key>& key) {
    const Result<BackendId> id = read_marker(backend_, key ? *key : Key::random(), stop_);
    if (id) {
      trial_.marker = Trial::Marker::own;
      trial_.id = *id;
      return {};
    }
    if (id.error().fault == Fault::not_found) {
      trial_.marker = Trial::Marker::none;
      return {};
    }
    if (id.error().fault != Fault::foreign) return Failure(id.error());
    trial_.marker = Trial::Marker::other;
    return fail(Fault::foreign,
                "it holds {}, so nothing was written. Correct its url, or point key_file at that "
                "volume's key.",
                key ? "another volume" : "a volume, and this config has no key");
  }

  // The connection is open by now, so this is what a small read costs.
  Status measure_latency() {
    constexpr std::size_t kSamples = 5;
    std::vector<double> samples;
    const Instant began = SteadyClock::now();
    do {
      const Instant start = SteadyClock::now();
      const Result<Buffer> byte = backend_.get(kMarkerName, 0, 1, stop_);
      if (!byte && byte.error().fault != Fault::not_found) return Failure(byte.error());
      samples.push_back(seconds_since(start));
    } while (samples.size() < kSamples && seconds_since(began) < kSecondsForOneCall);
    std::ranges::sort(samples);
    trial_.latency = samples[samples.size() / 2];
    return {};
  }

  // The speed of the last of ever larger transfers. `transfer` returns the seconds that it took.
  Result<double> ramp_up(std::uint64_t largest,
                         const std::function<Result<double>(std::uint64_t)>& transfer) const {
    constexpr double kRoundTripsInACall = 4;
    constexpr double kMostGrowth = 8;
    const Instant began = SteadyClock::now();
    for (std::uint64_t size = kSmallest;;) {
      if (stop_.stop_requested()) return fail(Fault::failed, "the trial was cut short");
      const double seconds = TRY(transfer(size));
      const double moving = seconds - (kRoundTripsInACall * *trial_.latency);
      const double growth = kSecondsForOneCall / std::max(moving, kSecondsForOneCall / kMostGrowth);
      if (size == largest || growth < 2 || seconds_since(began) > kSecondsForOneFigure) {
        return static_cast<double>(size) / seconds;
      }
      size = std::min(largest, size * static_cast<std::uint64_t>(growth));
    }
  }

  Result<double> upload(std::uint64_t size) {
    TRY(remove_object());
    // In no folder, as an empty one would stay behind.
    object_ = "speed-test-" + to_hex(random_id());
    contents_ = Buffer(size);
    fill_random(contents_.bytes());
    const Instant start = SteadyClock::now();
    TRY(backend_.put(object_, contents_.bytes(), stop_));
    return seconds_since(start);
  }

  Result<double> download(std::uint64_t size) {
    const std::uint64_t offset = contents_.size() - size;
    const Instant start = SteadyClock::now();
    const Buffer got = TRY(backend_.get(object_, offset, size, stop_));
    const double seconds = seconds_since(start);
    if (text_of(got.bytes()) == text_of(contents_.bytes().subspan(offset))) return seconds;
    return fail(Fault::corrupt,
                "it returned other bytes than it was given. Check its disk, and any proxy in "
                "front of it.");
  }

  Status measure_speeds() {
    const Result<double> up = ramp_up(kLargest, [&](std::uint64_t size) { return upload(size); });
    if (!up) return Failure(up.error().within("cannot write"));
    trial_.upload = *up;
    const Result<double> down =
        ramp_up(contents_.size(), [&](std::uint64_t size) { return download(size); });
    if (!down) return Failure(down.error().within("cannot read back"));
    trial_.download = *down;
    if (std::ranges::count(TRY(backend_.list("", stop_)), object_, &Listed::name) > 0) return {};
    return fail(Fault::failed,
                "its listing lacks an object that it has just stored, and recovery relies on "
                "listings. Turn off any cache in front of it.");
  }

  Backend& backend_;
  std::stop_token stop_;
  Trial& trial_;
  std::string object_;  // That may exist on the backend.
  Buffer contents_;
};

}  // namespace

Trial try_backend(Backend& backend, const Address& address, const TrialTerms& terms,
                  const std::stop_token& stop) {
  Trial trial;
  Examiner examiner(backend, stop, trial);
  const Status examined = examiner.examine(address, terms);
  const Status removed = examiner.remove_object();
  if (!removed) trial.problem = removed.error();
  if (!examined) trial.problem = examined.error();
  return trial;
}

}  // namespace strewfs
