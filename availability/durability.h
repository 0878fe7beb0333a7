#pragma once

#include <span>

#include "availability/topology.h"

// How often failures destroy a pack: any n - k + 1 of its fragments. Pure functions, which return
// events a year; the mean time between them is the inverse.
namespace strewfs {

// By single events: one over Cabral's TBF.
double single_failure_rate(const Topology& topology, int k, std::span<const std::size_t> nodes);

// Also by two, of which the second comes before the first is mended: one over TBDF.
double double_failure_rate(const Topology& topology, int k, std::span<const std::size_t> nodes);

// The chance of losing the pack within a year. To the above it adds three or more backends that
// fail by themselves, each before the others are mended.
double yearly_loss(const Topology& topology, int k, std::span<const std::size_t> nodes);

// Bursts a year that strike exactly `hit` of a given `size` among `all` backends.
double burst_rate(const Bursts& bursts, int all, int size, int hit);

}  // namespace strewfs
