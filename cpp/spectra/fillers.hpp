// Pixels that claim to be measured, but hold a value that stands for "no data".
//
// Both functions look only at good pixels: those with a finite flux and a positive, finite ivar.
#pragma once

#include <vector>

#include "core/span.hpp"

namespace balcore {

struct FillerRule {
  Index neighbours;           // runs of equal flux on each side, which show what the noise does
  double probability;         // a run that is less likely than this was filled in
  double least_swing;         // in sigma, by which the flux must go back for that to be a turn
  Index least_turns;          // flux with fewer is a model's, which can be constant
  double least_trough_error;  // a smaller fraction of the error beside a run is itself a filler
  double least_error;         // of a null value, over the usual |flux| + sigma
};

// The pixels in runs of equal flux amid noise. If a fraction q of the neighbouring runs are longer
// than the shortest, as rounding makes them, one n times as long has the probability q^(n - 1).
std::vector<Index> filled_gaps(Span<const double> flux,  // (pixels,)
                               Span<const double> ivar,  // (pixels,)
                               const FillerRule& rule);

// The pixels whose error, like 9999, is huge and is exactly that of another pixel.
std::vector<Index> null_errors(Span<const double> flux,  // (pixels,)
                               Span<const double> ivar,  // (pixels,)
                               const FillerRule& rule);

}  // namespace balcore
