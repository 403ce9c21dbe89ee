// Where a trough ends. The hidden Markov model's run stops at a transmission of about 0.9, or
// halfway up a noisy edge, and the wings beyond that can hold a tenth of its equivalent width.
#pragma once

#include "absorption/normalise.hpp"

namespace balcore {

// Depths here are fractions of the trough's own mean depth.
struct WingRule {
  // An edge moves out over the next pixels, up to `reach` at a time, while their mean depth is over
  // `faintest`, and over `sigmas` times its error from the noise and the continuum.
  Index reach;
  float faintest, sigmas;
  // It then takes as many more as could hide a wing of the depth `hidden`. That is up to `margin`,
  // or to the furthest foot of a flank whose chi-squared is within `doubt` of the best one's.
  Index margin;
  float hidden, doubt;
};

// Rest-frame grid positions, which fall on the edges of pixels.
struct Edges {
  double blue, red;
};

// The troughs are by spectrum, and within each from the blue. No flank reaches halfway to the next.
void widen_troughs(const Batch& batch, const Normalised& normalised,
                   Span<const float> continuum_error,  // (pixels,) fractional
                   Span<const Index> spectrum,         // (troughs,)
                   Span<const float> depth,            // (troughs,) mean
                   const WingRule& rule,
                   Span<Edges> edges);  // (troughs,) in and out

}  // namespace balcore
