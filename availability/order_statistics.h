#pragma once

#include <cstddef>
#include <functional>
#include <span>

// k of n independent trials that need not be alike. Pure functions.
namespace strewfs {

// The chance that fewer than k succeed, given each one's chance to fail. It is summed directly, so
// that it keeps its precision however small it is.
double chance_of_fewer_than(int k, std::span<const double> failures);

// The chance that a server, by its index, has answered by a time.
using AnswerChance = std::function<double(std::size_t server, double time)>;

// The mean time of the k-th answer from `servers`. `moments` ascend from one before which none
// answers to one by which all have. The result is exact if the chances change only at them.
double expected_kth_time(int k, std::size_t servers, std::span<const double> moments,
                         const AnswerChance& answered);

}  // namespace strewfs
