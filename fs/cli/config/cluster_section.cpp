#include "fs/cli/config/cluster_section.h"

#include <array>

#include "fs/cli/config/complaint.h"
#include "fs/cli/config/table.h"

namespace strewfs::config_file {
namespace {

using cluster::Settings;
using namespace std::chrono_literals;

constexpr std::size_t kMostEndpoints = 16;

Status read_endpoints(const Value& value, Settings& settings) {
  for (const Value& item : value.items()) {
    const std::string endpoint = TRY(item.endpoint()).to_string();
    if (std::ranges::count(settings.endpoints, endpoint) == 0)
      settings.endpoints.push_back(endpoint);
  }
  if (settings.endpoints.size() <= kMostEndpoints) return {};
  return complain(value.where(), "etcd has {} endpoints. Keep to {}.", settings.endpoints.size(),
                  kMostEndpoints);
}

// etcd grants no shorter lease, and may take as long to elect a leader.
Status read_lease(const Value& value, Settings& settings) {
  settings.lease = TRY(value.duration(2s));
  if (settings.lease <= 1h) return {};
  return complain(value.where(),
                  "a machine that dies would hold up the others for the whole lease. "
                  "Keep it to an hour; \"10s\" is usual.");
}

template <auto field>
Status read_path(const Value& value, Settings& settings) {
  return assign(settings.*field, value.path());
}

constexpr auto kClusterKeys = std::to_array<Key<Settings>>({
    {"etcd", read_endpoints},
    {"ca_file", read_path<&Settings::ca_file>},
    {"cert_file", read_path<&Settings::cert_file>},
    {"key_file", read_path<&Settings::key_file>},
    {"lease", read_lease},
});

}  // namespace

Status read_cluster(const Value& value, Draft& draft) {
  Settings settings;
  TRY(read_table(value, Table<Settings>{"[cluster]", kClusterKeys}, {}, settings));
  if (settings.endpoints.empty()) {
    return complain(value.where(),
                    "[cluster] names no etcd. Add its endpoints, like etcd = "
                    "[\"https://etcd1.example.net:2379\"].");
  }
  if (settings.cert_file.empty() != settings.key_file.empty()) {
    return complain(value.where(),
                    "[cluster] lacks its {}. Add it; a client certificate takes both.",
                    settings.cert_file.empty() ? "cert_file" : "key_file");
  }
  draft.config.cluster = std::move(settings);
  return {};
}

Status check_cluster(const Value& top, const Config& config) {
  const std::optional<Value> cluster = top.find("cluster");
  if (!cluster || config.fsync_to_backends) return {};
  return complain(cluster->where(),
                  "in a cluster, changes that are only on one machine do not outlast its lease. "
                  "Remove fsync = \"local\".");
}

}  // namespace strewfs::config_file
