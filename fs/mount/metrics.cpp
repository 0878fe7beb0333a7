#include "fs/mount/metrics.h"

#include <fmt/format.h>

#include <array>
#include <nlohmann/json.hpp>

namespace strewfs {
namespace {

// A name that ends in _total is a counter's.
struct Metric {
  std::string_view name;
  const char* field;  // A JSON pointer.
  std::string_view help;
};

constexpr auto kOfVolume = std::to_array<Metric>({
    {"files", "/files", "Files, folders and other nodes"},
    {"live_bytes", "/live_bytes", "Data in use, after compression"},
    {"dead_bytes", "/dead_bytes", "Deleted data that is still stored"},
    {"free_bytes", "/free_bytes", "What can still be written"},
    {"unsaved_bytes", "/unsaved_bytes", "Changes that are not on the backends"},
    {"unsaved_seconds", "/unsaved_seconds", "The age of the oldest of those"},
    {"at_risk_bytes", "/at_risk_bytes", "Data below its target or its margin"},
    {"unreadable_bytes", "/unreadable_bytes", "Data that cannot be read now"},
    {"availability_ratio", "/availability", "Of the least available data"},
    {"target_ratio", "/target", "The availability that the config asks for"},
    {"read_only", "/read_only", "Whether changes are refused"},
    {"cache_bytes", "/cache/bytes", "What the cache holds"},
    {"cache_hit_bytes_total", "/cache/hit_bytes", "Read from the cache"},
    {"hedged_reads_total", "/reads/hedged", "Reads in which a backend was overdue"},
    {"asked_bytes_total", "/reads/asked_bytes", "Asked of the backends for reads"},
    {"queued_bytes", "/keeper/queued_bytes", "Packs that wait to be repaired or moved"},
    {"damaged_packs", "/keeper/damaged_packs", "Packs with a missing or damaged fragment"},
    {"moved_bytes_total", "/keeper/moved_bytes", "Packs that were repaired or moved"},
    {"scrubbed_bytes_total", "/keeper/scrubbed_bytes", "Fragments that were verified"},
});

constexpr auto kOfBackend = std::to_array<Metric>({
    {"backend_stored_bytes", "/stored_bytes", "Fragments on it"},
    {"backend_free_bytes", "/free_bytes", "What it can still take"},
    {"backend_latency_seconds", "/latency_seconds", "Its median delay"},
    {"backend_availability_ratio", "/estimated_availability",
     "As declared, and corrected by watching"},
});

void add_heading(std::string& text, std::string_view name, std::string_view help) {
  text += fmt::format("# HELP strewfs_{0} {1}.\n# TYPE strewfs_{0} {2}\n", name, help,
                      name.ends_with("_total") ? "counter" : "gauge");
}

// What is not known has no line.
void add_sample(std::string& text, const Metric& metric, const std::string& labels,
                const Json& object) {
  const Json::json_pointer field(metric.field);
  if (!object.contains(field) || object.at(field).is_null()) return;
  const Json& value = object.at(field);
  text += fmt::format("strewfs_{}{} {}\n", metric.name, labels,
                      value.is_boolean() ? Json(value.get<bool>() ? 1 : 0).dump() : value.dump());
}

std::string label_of(const Json& backend) {
  std::string value;
  for (const char letter : backend.at("name").get<std::string>()) {
    if (letter == '\\' || letter == '"' || letter == '\n') value += '\\';
    value += letter == '\n' ? 'n' : letter;
  }
  return fmt::format("{{backend=\"{}\"}}", value);
}

}  // namespace

std::string metrics_text(const Json& status) {
  std::string text;
  add_heading(text, "health", "One for the state that the volume is in");
  for (const char* state : {"ok", "degraded", "unreadable"}) {
    text +=
        fmt::format("strewfs_health{{state=\"{}\"}} {:d}\n", state, status.at("health") == state);
  }
  for (const Metric& metric : kOfVolume) {
    add_heading(text, metric.name, metric.help);
    add_sample(text, metric, "", status);
  }
  add_heading(text, "backend_up", "Whether it answers, with the right marker");
  for (const Json& backend : status.at("backends")) {
    text += fmt::format("strewfs_backend_up{} {:d}\n", label_of(backend),
                        backend.at("state") == "online");
  }
  for (const Metric& metric : kOfBackend) {
    add_heading(text, metric.name, metric.help);
    for (const Json& backend : status.at("backends"))
      add_sample(text, metric, label_of(backend), backend);
  }
  return text;
}

}  // namespace strewfs
