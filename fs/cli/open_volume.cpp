#include "fs/cli/open_volume.h"

#include <charconv>

#include "base/log.h"
#include "base/text.h"
#include "base/time_text.h"
#include "fs/cli/key_file.h"
#include "fs/cli/output.h"
#include "fs/cli/passphrase_input.h"

namespace strewfs {

Result<Key> load_key(const Config& config, const VolumeArguments& arguments) {
  const auto source =
      TRY(passphrase_source("--passphrase", arguments.passphrase, config.passphrase));
  return read_key_file(config.key_file, [&] { return get_passphrase(source, false); });
}

Result<std::optional<replica::Moment>> parse_moment(const std::string& typed) {
  constexpr std::string_view kRecord = "record:";
  if (typed.empty()) return std::nullopt;
  if (!typed.starts_with(kRecord)) return TRY(parse_time(typed, Timestamp::now()));
  std::uint64_t sequence = 0;
  const char* end = typed.data() + typed.size();
  const auto [stop, error] = std::from_chars(typed.data() + kRecord.size(), end, sequence);
  if (error == std::errc() && stop == end) return sequence;
  return fail(Fault::invalid, "{} names no record. `strewfs history` lists them.", quote(typed));
}

Result<std::unique_ptr<Volume>> open_volume(const Config& config, VolumeOptions options) {
  using namespace std::chrono_literals;
  const auto line = std::make_shared<ProgressLine>();
  options.progress = [line, logged = SteadyClock::now()](std::uint64_t done,
                                                         std::uint64_t total) mutable {
    const std::string text =
        fmt::format("loading the catalog: {}%", 100 * done / std::max<std::uint64_t>(total, 1));
    if (ProgressLine::visible()) {
      line->show(done < total ? text : "");
    } else if (SteadyClock::now() - logged > 2s) {
      logged = SteadyClock::now();
      log::info("{}", text);
    }
  };
  auto volume = Volume::open(options);
  line->show("");
  if (!volume) return Failure(blame_key(config, volume.error()));
  return volume;
}

Error blame_key(const Config& config, const Error& error) {
  if (error.fault != Fault::foreign) return error;
  return fail(
             Fault::invalid,
             "{}: {} is the wrong key: {}. Point key_file at this volume's key, and state_dir at a "
             "folder of its own. Nothing was changed.",
             config.path, quote(config.key_file), error.message)
      .error();
}

}  // namespace strewfs
