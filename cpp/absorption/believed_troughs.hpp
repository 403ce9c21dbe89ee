// The troughs, broad or narrow, that have a high posterior probability in the hidden Markov model.
//
// With p the probability that a bin is in a trough or a narrow line, averaged over the trial
// continua, such a trough is a run of bins with p > edge in which p somewhere exceeds `peak`.
#pragma once

#include "absorption/bins.hpp"
#include "absorption/troughs.hpp"

namespace balcore {

struct BeliefRule {
  float edge, peak;
  // A pixel at an end of the run is left out if it has no data, or lies above the search's
  // threshold by this many sigmas. So where the noise is small, an edge is good to a pixel.
  float clear_sigmas;
  Index margin;  // bins; p is worked out only this near to absorption that could reach `peak`
};

// Returns those whose measured pixels are wider than the search's width: by spectrum, and within
// each from the fastest. A trough's value is that of equation 1 for a flat one of its mean depth.
std::vector<Trough> believed_troughs(const Batch& batch, const Normalised& normalised,
                                     Span<const float> continuum_error,  // (pixels,) fractional
                                     Span<const Flags> wanted,           // (spectra,) 0 to skip one
                                     const Search& search, const Chain& chain,
                                     const BinRule& binning, const BeliefRule& rule, Index threads);

}  // namespace balcore
