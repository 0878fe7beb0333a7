// Every key of the config. A new key is a field in config.h and a row in its table here.
#include "fs/cli/config/sections.h"

#include <array>
#include <set>
#include <utility>

#include "base/text.h"
#include "fs/cli/config/cluster_section.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/failure_sections.h"
#include "fs/cli/config/paths.h"
#include "fs/cli/config/table.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

constexpr std::uint64_t kSmallestSpool = 32 * kMiB;
constexpr std::uint64_t kSmallestCapacity = kMiB;  // Less is a number that lacks its unit.
constexpr int kMostConnections = 256;
constexpr int kHttpConnections = 16;

std::span<const Vocabulary> all_tables();

Status read_code(const Value& value, Draft& draft) {
  const std::optional<CodeSpec> code = TRY(value.code());
  if (code) draft.code = {*code, value.where()};
  return {};
}

// A key that is stored as it is read.
template <auto field, auto read>
Status into_config(const Value& value, Draft& draft) {
  return assign(draft.config.*field, (value.*read)());
}

constexpr auto kVolumeKeys = std::to_array<Key<Draft>>({
    {"key_file",
     [](const Value& value, Draft& draft) {
       draft.key_file_where = value.where();
       return assign(draft.config.key_file, value.path());
     }},
    {"passphrase", [](const Value& value,
                      Draft& draft) { return assign(draft.config.passphrase, value.secret()); }},
    {"state_dir",
     [](const Value& value, Draft& draft) {
       draft.config.state_dir_where = value.where();
       return assign(draft.config.state_dir, value.path());
     }},
    {"cache_size", [](const Value& value,
                      Draft& draft) { return assign(draft.config.cache_size, value.size()); }},
    {"spool_size",
     [](const Value& value, Draft& draft) {
       return assign(draft.config.spool_size, value.size(kSmallestSpool));
     }},
    {"code", read_code},
    {"compression",
     [](const Value& value, Draft& draft) -> Status {
       draft.config.compress = TRY(value.choice({"zstd", "none"})) == "zstd";
       return {};
     }},
    {"fsync",
     [](const Value& value, Draft& draft) -> Status {
       draft.config.fsync_to_backends = TRY(value.choice({"backends", "local"})) == "backends";
       return {};
     }},
    {"keep_history",
     [](const Value& value, Draft& draft) {
       return assign(draft.config.keep_history, value.duration());
     }},
    {"io_timeout",
     [](const Value& value, Draft& draft) {
       return assign(draft.config.io_timeout, value.duration(Duration(1)));
     }},
    {"repair_after",
     [](const Value& value, Draft& draft) {
       return assign(draft.config.repair_after, value.duration());
     }},
    {"upkeep",
     [](const Value& value, Draft& draft) -> Status {
       draft.config.automatic_upkeep = TRY(value.choice({"auto", "manual"})) == "auto";
       return {};
     }},
    {"repair_limit", into_config<&Config::repair_limit, &Value::bytes_a_second>},
    {"scrub_every", into_config<&Config::scrub_every, &Value::period>},
    {"learn_over",
     [](const Value& value, Draft& draft) {
       return assign(draft.config.learn_over, value.duration(std::chrono::seconds(1)));
     }},
    {"metrics_listen", into_config<&Config::metrics_listen, &Value::listener>},
    {"on_alert", into_config<&Config::on_alert, &Value::command>},
});
constexpr Table<Draft> kVolume = {"[volume]", kVolumeKeys};

Status read_survive(const Value& value, Draft& draft) {
  const int count = TRY(value.integer(0, CodeSpec::kMostColumns - 1));
  draft.survive = {count, value.where()};
  return {};
}

Status read_survive_loss_of(const Value& value, Draft& draft) {
  std::set<std::string> seen;
  for (const Value& item : value.items()) {
    const std::string kind = TRY(item.name());
    if (seen.insert(kind).second) draft.survive_loss_of.push_back({kind, item.where()});
  }
  return {};
}

constexpr auto kTargetKeys = std::to_array<Key<Draft>>({
    {"availability",
     [](const Value& value, Draft& draft) {
       return assign(draft.config.target_unavailability, value.unavailability());
     }},
    {"survive", read_survive},
    {"survive_loss_of", read_survive_loss_of},
    {"optimize",
     [](const Value& value, Draft& draft) -> Status {
       draft.config.optimize_speed = TRY(value.choice({"cost", "speed"})) == "speed";
       return {};
     }},
    {"max_yearly_loss", into_config<&Config::max_yearly_loss, &Value::share>},
});
constexpr Table<Draft> kTarget = {"[target]", kTargetKeys};

Failure named_twice(const Value& entry) {
  return complain(entry.where(), "{} is given twice; letter case does not count. Remove one.",
                  quote(entry.key()));
}

Status read_memberships(const Value& value, BackendConfig& backend) {
  const std::vector<Value> entries = TRY(value.entries("domains = { site = \"home\" }"));
  constexpr std::size_t kMostKinds = 16;
  if (entries.size() > kMostKinds) {
    return complain(entries[kMostKinds].where(), "there are {} kinds of domain. Keep to {}.",
                    entries.size(), kMostKinds);
  }
  for (const Value& entry : entries) {
    const std::string name = TRY(entry.name());
    if (!backend.domains.emplace(folded(entry.key()), name).second) return named_twice(entry);
  }
  return {};
}

Status read_url(const Value& value, BackendConfig& backend) {
  backend.where = value.where();
  return assign(backend.address, value.address());
}

// A key that is stored as it is read.
template <auto field, auto read>
Status into(const Value& value, BackendConfig& backend) {
  return assign(backend.*field, (value.*read)());
}

constexpr auto kBackendKeys = std::to_array<Key<BackendConfig>>({
    {"url", [](const Value&, BackendConfig&) { return Status(); }},  // Read before the others.
    {"availability", into<&BackendConfig::unavailability, &Value::unavailability>},
    {"capacity",
     [](const Value& value, BackendConfig& backend) {
       return assign(backend.capacity, value.size(kSmallestCapacity));
     }},
    {"domains", read_memberships},
    {"storage_cost", into<&BackendConfig::storage_cost, &Value::price>},
    {"egress_cost", into<&BackendConfig::egress_cost, &Value::price>},
    {"max_connections",
     [](const Value& value, BackendConfig& backend) {
       return assign(backend.max_connections, value.integer(1, kMostConnections));
     }},
    {"upload_limit", into<&BackendConfig::upload_limit, &Value::bytes_a_second>},
    {"download_limit", into<&BackendConfig::download_limit, &Value::bytes_a_second>},
    {"scrub_every", into<&BackendConfig::scrub_every, &Value::period>},
    {"min_storage_time",
     [](const Value& value, BackendConfig& backend) {
       return assign(backend.min_storage_time, value.duration());
     }},
    {"link_rate", into<&BackendConfig::link_rate, &Value::bytes_a_second>},
    {"failures", read_node_failures},
});
constexpr std::string_view kBackendHeading = "[backends.NAME]";

Status read_addressing(const Value& value, BackendConfig& backend) {
  const std::string style = TRY(value.choice({"auto", "path", "virtual"}));
  if (style == "path") backend.addressing = S3Settings::Addressing::path;
  if (style == "virtual") backend.addressing = S3Settings::Addressing::virtual_host;
  return {};
}

Status read_user(const Value& value, BackendConfig& backend) {
  const std::string user = TRY(value.user());
  if (!backend.address.user.empty() && backend.address.user != user) {
    return complain(value.where(), "the url names another user. Remove one of the two.");
  }
  backend.address.user = user;
  return {};
}

constexpr Key<BackendConfig> kUser = {"user", read_user};
constexpr Key<BackendConfig> kPassword = {"password",
                                          into<&BackendConfig::password, &Value::secret>};
constexpr Key<BackendConfig> kCaFile = {"ca_file", into<&BackendConfig::ca_file, &Value::path>};

constexpr auto kS3Keys = std::to_array<Key<BackendConfig>>({
    {"endpoint", into<&BackendConfig::endpoint, &Value::endpoint>},
    {"region", into<&BackendConfig::region, &Value::region>},
    {"access_key", into<&BackendConfig::access_key, &Value::secret>},
    {"secret_key", into<&BackendConfig::secret_key, &Value::secret>},
    {"session_token", into<&BackendConfig::session_token, &Value::secret>},
    {"profile", into<&BackendConfig::profile, &Value::exact_name>},
    {"addressing", read_addressing},
    kCaFile,
});
constexpr std::array kWebDavKeys = {kUser, kPassword, kCaFile};
constexpr auto kSftpKeys = std::to_array<Key<BackendConfig>>({
    kUser,
    kPassword,
    {"identity_file", into<&BackendConfig::identity_file, &Value::path>},
    {"identity_passphrase", into<&BackendConfig::identity_passphrase, &Value::secret>},
    {"known_hosts", into<&BackendConfig::known_hosts, &Value::path>},
    {"ssh_config", into<&BackendConfig::ssh_config, &Value::path>},
});

// What each kind of backend takes beside kBackendKeys, in the order of Address::Kind.
constexpr auto kKinds = std::to_array<Table<BackendConfig>>(
    {{"a folder", {}}, {"S3", kS3Keys}, {"WebDAV", kWebDavKeys}, {"SFTP", kSftpKeys}});

std::vector<Key<BackendConfig>> keys_for(std::span<const Table<BackendConfig>> kinds) {
  std::vector keys(kBackendKeys.begin(), kBackendKeys.end());
  for (const Table<BackendConfig>& kind : kinds) {
    for (const Key<BackendConfig>& key : kind.keys) {
      if (std::ranges::count(keys, key.name, &Key<BackendConfig>::name) == 0) keys.push_back(key);
    }
  }
  return keys;
}

Status check_keys_fit(const Value& value, const Table<BackendConfig>& own) {
  const auto takes = [](const Table<BackendConfig>& kind, const Value& entry) {
    return std::ranges::count(kind.keys, entry.key(), &Key<BackendConfig>::name) > 0;
  };
  for (const Value& entry : TRY(value.entries(kBackendHeading))) {
    std::string others;
    for (const Table<BackendConfig>& kind : kKinds) {
      if (takes(kind, entry)) others += (others.empty() ? "" : " and ") + std::string(kind.heading);
    }
    if (others.empty() || takes(own, entry)) continue;
    return complain(entry.where(), "{} is for {}, but the url of {} names {}. Remove it, or {}.",
                    entry.key(), others, quote(value.key()), own.heading,
                    own.keys.empty() ? "correct the url" : "use " + one_of(Vocabulary(own).names));
  }
  return {};
}

Status check_credentials(const BackendConfig& backend) {
  const bool has_keys = backend.access_key && backend.secret_key;
  for (const auto& part : {backend.access_key, backend.secret_key, backend.session_token}) {
    if (part && !has_keys) {
      return complain(part->where, "backend {} lacks its {}. Add it; the keys go together.",
                      quote(backend.name), backend.access_key ? "secret_key" : "access_key");
    }
  }
  if (has_keys && !backend.profile.empty()) {
    return complain(backend.access_key->where,
                    "backend {} has both keys and a profile. Remove one of the two.",
                    quote(backend.name));
  }
  if (backend.address.kind == Address::Kind::webdav && backend.password &&
      backend.address.user.empty()) {
    return complain(backend.password->where, "backend {} has a password but no user. Add one.",
                    quote(backend.name));
  }
  return {};
}

Result<BackendConfig> read_backend(const Value& value) {
  constexpr std::size_t kLongestName = 255;
  BackendConfig backend{.name = value.key()};
  if (trimmed(backend.name).empty() || backend.name.size() > kLongestName ||
      backend.name.contains('\n') || escape_controls(backend.name) != backend.name) {
    return complain(value.where(),
                    "{} cannot name a backend. Use a name that can be printed, of up to {} bytes.",
                    quote(backend.name), kLongestName);
  }
  // The url decides which other keys make sense, so it comes first wherever it stands.
  const std::optional<Value> url = value.find("url");
  std::span<const Table<BackendConfig>> kinds = kKinds;
  if (url) {
    TRY(read_url(*url, backend));
    const Address::Kind kind = backend.address.kind;
    kinds = kinds.subspan(std::to_underlying(kind), 1);
    TRY(check_keys_fit(value, kinds.front()));
    if (kind == Address::Kind::s3 || kind == Address::Kind::webdav) {
      backend.max_connections = kHttpConnections;
    }
  }
  const std::vector<Key<BackendConfig>> keys = keys_for(kinds);
  TRY(read_table(value, Table<BackendConfig>{kBackendHeading, keys}, all_tables(), backend));
  if (!url) {
    return complain(value.where(), "backend {} has no url. Add one, like url = \"/mnt/disk\".",
                    quote(backend.name));
  }
  TRY(check_credentials(backend));
  return backend;
}

Status read_backends(const Value& value, Draft& draft) {
  const std::vector<Value> entries = TRY(value.entries(kBackendHeading));
  if (entries.size() > kMostBackends) {
    return complain(entries[kMostBackends].where(), "there are {} backends. Keep to {}.",
                    entries.size(), kMostBackends);
  }
  for (const Value& entry : entries) draft.config.backends.push_back(TRY(read_backend(entry)));
  return {};
}

constexpr auto kDomainKeys = std::to_array<Key<std::optional<double>>>({
    {"availability",
     [](const Value& value, std::optional<double>& unavailability) {
       return assign(unavailability, value.unavailability());
     }},
});
constexpr Table<std::optional<double>> kDomain = {"[domains.KIND.NAME]", kDomainKeys};

Status read_domains(const Value& value, Draft& draft) {
  const std::vector<Value> kinds = TRY(value.entries(kDomain.heading));
  for (const Value& kind : kinds) {
    const std::vector<Value> domains = TRY(kind.entries(kDomain.heading));
    for (const Value& domain : domains) {
      std::optional<double> unavailability;
      TRY(read_table(domain, kDomain, all_tables(), unavailability));
      if (!unavailability) continue;
      auto& by_name = draft.config.domain_unavailability[folded(kind.key())];
      if (!by_name.emplace(folded(domain.key()), *unavailability).second)
        return named_twice(domain);
    }
  }
  return {};
}

// The figure of a mistyped domain would be left out of every availability.
Status check_domains(const Value& top, const Config& config) {
  const std::optional<Value> kinds = top.find("domains");
  if (!kinds) return {};
  for (const Value& kind : TRY(kinds->entries(kDomain.heading))) {
    for (const Value& domain : TRY(kind.entries(kDomain.heading))) {
      const auto is_in_it = [&](const BackendConfig& backend) {
        const auto own = backend.domains.find(folded(kind.key()));
        return own != backend.domains.end() && own->second == folded(domain.key());
      };
      if (std::ranges::any_of(config.backends, is_in_it)) continue;
      return complain(
          domain.where(),
          "no backend has domains = {{ {} = {} }}. Correct the name, or remove this domain.",
          quote(kind.key()), quote(domain.key()));
    }
  }
  return {};
}

constexpr auto kTopKeys = std::to_array<Key<Draft>>({
    {"volume", [](const Value& value,
                  Draft& draft) { return read_table(value, kVolume, all_tables(), draft); }},
    {"target", [](const Value& value,
                  Draft& draft) { return read_table(value, kTarget, all_tables(), draft); }},
    {"backends", read_backends},
    {"domains", read_domains},
    {"cluster", read_cluster},
    {"threats", read_threats},
    {"bursts", read_bursts},
    {"simulation", read_simulation},
});
constexpr Table<Draft> kTop = {"", kTopKeys};

std::span<const Vocabulary> all_tables() {
  static const std::array tables = {
      Vocabulary(kVolume), Vocabulary(kTarget),
      Vocabulary(Table<BackendConfig>{kBackendHeading, keys_for(kKinds)}), Vocabulary(kDomain),
      Vocabulary(kTop)};
  return tables;
}

}  // namespace

Result<Draft> read_sections(const Node& document, const Origin& origin) {
  const Value top(document, origin);
  Draft draft;
  draft.config.key_file = TRY(located(origin.file, absolute_path("volume.key", origin.folder)));
  draft.config.state_dir = TRY(located(origin.file, absolute_path("state", origin.folder)));
  draft.key_file_where = origin.file;
  draft.config.state_dir_where = origin.file;
  TRY(read_table(top, kTop, all_tables(), draft));

  if (draft.config.backends.empty()) {
    return complain(origin.file,
                    "there are no backends. Add a table for each, like [backends.disk] with "
                    "url = \"/mnt/disk\".");
  }
  TRY(check_domains(top, draft.config));
  TRY(check_threats(top, draft.config));
  TRY(check_cluster(top, draft.config));
  return draft;
}

}  // namespace strewfs::config_file
