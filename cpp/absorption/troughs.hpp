// Equation 1 and its relatives: the scan for troughs, from the fast edge to the slow.
#pragma once

#include <vector>

#include "absorption/search.hpp"

namespace balcore {

struct Trough {
  Index spectrum;
  float value;  // its share of the index, km/s
  float slow, fast, deepest;
  float lowest_ratio;
  float depth;  // the mean of 1 - ratio
};

// Counts are -1 and the rest NaN where the index cannot be measured.
struct Scan {
  float value = not_measured;
  float depth = not_measured;
  float slow = not_measured, fast = not_measured;
  float covered_slow = not_measured, covered_fast = not_measured;
  std::int32_t troughs = -1;
  std::int32_t bad_in_range = -1, bad_in_troughs = -1;
  std::int32_t sky_in_range = -1, sky_in_troughs = -1;
  bool incomplete = true;
  bool broad_gap = false;
};

// Describes pixels [start, stop) of a stretch, with `value` left at 0.
Trough describe(const Stretch& stretch, Index spectrum, Index start, Index stop);

// Returns the troughs by spectrum, and within each from the fastest.
std::vector<Trough> scan(const Batch& batch, const Normalised& normalised, const Search& search,
                         Span<Scan> scans,  // (spectra,) out
                         Index threads);

std::vector<Trough> joined(const std::vector<std::vector<Trough>>& by_spectrum);

}  // namespace balcore
