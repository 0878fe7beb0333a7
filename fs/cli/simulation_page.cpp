#include "fs/cli/simulation_page.h"

#include <algorithm>
#include <cmath>

namespace strewfs {
namespace {

using simulator::Estimate;
using simulator::Figures;
using simulator::kPeriods;
using simulator::Outcome;

constexpr const char* kStyle = R"(
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { text-align: left; padding: .25rem 1rem .25rem 0; border-bottom: 1px solid #ddd }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(26rem, 1fr)); gap: 0 2rem }
h2 { font-size: 1rem; margin: 1.5rem 0 0 }
text { font-size: 12px; fill: #555 }
)";

// Told apart also by those who see few colours.
constexpr std::array kColours{"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                              "#e69f00", "#56b4e9", "#222"};
constexpr std::array kDashes{"none", "7 4", "2 3", "10 3 2 3", "1 6"};

constexpr double kLeft = 64;
constexpr double kRight = 508;
constexpr double kTop = 10;
constexpr double kBottom = 220;

struct Plot {
  const char* title;
  Estimate Figures::* figure;
  double unit = 1;
};

constexpr auto kPlots = std::to_array<Plot>({
    {"Files lost a year", &Figures::lost_files},
    {"Unavailability, %", &Figures::unavailability, 0.01},
    {"Repair traffic, TB a year", &Figures::repair_bytes, 1e12},
    {"Redundancy: stored bytes for each byte", &Figures::overhead},
    {"Believed losses of a backend a year", &Figures::believed_losses_per_year},
});

std::string escaped(std::string_view text) {
  std::string safe;
  for (const char letter : text) {
    safe += std::string_view("<>&\"'").contains(letter)
                ? fmt::format("&#{};", static_cast<int>(letter))
                : std::string(1, letter);
  }
  return safe;
}

std::string stroke(std::size_t index) {
  return fmt::format(R"(fill="none" stroke="{}" stroke-width="2" stroke-dasharray="{}")",
                     kColours[index % kColours.size()],
                     kDashes[index / kColours.size() % kDashes.size()]);
}

// 1, 2 or 5 times a power of ten, of which at most five reach `highest`.
double tick_for(double highest) {
  const double power = std::pow(10, std::floor(std::log10(highest / 5)));
  for (const double factor : {1, 2, 5}) {
    if (5 * factor * power >= highest) return factor * power;
  }
  return 10 * power;
}

std::string axes(double tick, double top, double years) {
  std::string svg;
  for (int step = 0; step * tick <= top * 1.001; ++step) {
    const double y = kBottom - ((kBottom - kTop) * step * tick / top);
    svg += fmt::format(
        R"(<path d="M{} {:.1f}H{}" stroke="#ddd"/><text x="{}" y="{:.1f}" text-anchor="end">{:.3g}</text>)",
        kLeft, y, kRight, kLeft - 6, y + 4, step * tick);
  }
  const double year_tick = tick_for(years);
  for (int step = 0; step * year_tick <= years * 1.001; ++step) {
    svg += fmt::format(R"(<text x="{:.1f}" y="{}" text-anchor="middle">{:.3g}</text>)",
                       kLeft + ((kRight - kLeft) * step * year_tick / years), kBottom + 16,
                       step * year_tick);
  }
  return svg + fmt::format(R"(<text x="{}" y="{}" text-anchor="middle">years</text>)",
                           (kLeft + kRight) / 2, kBottom + 32);
}

std::string draw(const Plot& plot, double years, std::span<const Outcome> outcomes) {
  double highest = 0;
  for (const Outcome& outcome : outcomes) {
    for (const Figures& period : outcome.periods)
      highest = std::max(highest, (period.*plot.figure).mean / plot.unit);
  }
  const double tick = tick_for(highest > 0 ? 1.1 * highest : 1);
  const double top = std::max(1.0, std::ceil(1.1 * highest / tick)) * tick;
  const auto point = [&](std::size_t period, double value) {
    return fmt::format("{:.1f},{:.1f} ",
                       kLeft + ((kRight - kLeft) * (static_cast<double>(period) + 0.5) / kPeriods),
                       kBottom - ((kBottom - kTop) * std::min(value / plot.unit / top, 1.0)));
  };
  std::string svg = axes(tick, top, years);
  for (std::size_t index = 0; index < outcomes.size(); ++index) {
    std::string line;
    std::string band;
    for (std::size_t period = 0; period < kPeriods; ++period) {
      const Estimate& estimate = outcomes[index].periods[period].*plot.figure;
      line += point(period, estimate.mean);
      band =
          point(period, estimate.low) + band + point(period, estimate.mean > 0 ? estimate.high : 0);
    }
    svg += fmt::format(
        R"(<polygon points="{}" fill="{}" opacity=".1"/><polyline points="{}" {}><title>{}</title></polyline>)",
        band, kColours[index % kColours.size()], line, stroke(index),
        escaped(outcomes[index].name));
  }
  return fmt::format(
             R"(<section><h2>{0}</h2><svg viewBox="0 0 520 256" role="img" aria-label="{0}">{1}</svg></section>)",
             plot.title, svg) +
         "\n";
}

}  // namespace

std::string simulation_page(const std::string& title, const std::string& about, double years,
                            const std::vector<std::vector<std::string>>& table,
                            std::span<const Outcome> outcomes) {
  std::string page = fmt::format(
      "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" "
      "content=\"width=device-width\"><title>{0}</title><style>{1}</style>\n<h1>{0}</h1><p>{2}</"
      "p>\n<table>",
      escaped(title), kStyle, escaped(about));
  for (std::size_t row = 0; row < table.size(); ++row) {
    page +=
        row == 0
            ? "<tr><th></th>"
            : fmt::format(R"(<tr><td><svg width="32" height="8"><path d="M0 4H32" {}/></svg></td>)",
                          stroke(row - 1));
    for (const std::string& cell : table[row])
      page += fmt::format("<{0}>{1}</{0}>", row == 0 ? "th" : "td", escaped(cell));
    page += "</tr>\n";
  }
  page += "</table>\n<div class=\"plots\">\n";
  for (const Plot& plot : kPlots) page += draw(plot, years, outcomes);
  return page + "</div></html>\n";
}

}  // namespace strewfs
