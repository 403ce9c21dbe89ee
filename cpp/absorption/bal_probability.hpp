// The posterior of the noise-free index, from draws of the noise-free transmission.
#pragma once

#include "absorption/bins.hpp"
#include "absorption/troughs.hpp"

namespace balcore {

struct ProbabilityRule : BinRule {
  Chain chain;
  std::array<float, states> lowest, highest;  // the transmissions that each state stands for
  float negligible;  // no path is drawn where the rough probability of a trough is below this
  float precision;   // paths are drawn until the probability's standard error is below this
  Index paths;       // and at least this many, if the interval reaches above 0
};

struct BalProbability {
  float probability = not_measured;               // that the index is above 0
  float value = not_measured;                     // the median
  float low = not_measured, high = not_measured;  // the central 68 per cent
  float depth = not_measured;
  float slow = not_measured, fast = not_measured;
};

// Returns the likely troughs of each spectrum whose median index is above 0.
std::vector<Trough> bal_probability(const Batch& batch, const Normalised& normalised,
                                    Span<const float> continuum_error,  // (pixels,) fractional
                                    Span<const Index> seeds,            // (spectra,)
                                    const Search& search, const ProbabilityRule& rule,
                                    Span<BalProbability> results,  // (spectra,) out
                                    Index threads);

}  // namespace balcore
