// The power law between a spectrum and the composite (section 4.4).
//
// With r the ratio of flux to composite in each block of pixels, and m the law there, it solves
//   sum of (r - m) dm / (variance of r + (misfit m)^2) = slope d(slope) / slope_prior^2.
#pragma once

#include "core/span.hpp"

namespace balcore {

struct PowerLawRule {
  Index block;         // pixels averaged into one point of the fit
  double misfit;       // how far, as a fraction, such a point strays from a power law
  double slope_prior;  // a wide Gaussian prior, which matters only where the lever arm is short
  double pixel_width;  // in ln(wavelength)
};

// amplitude * exp(slope * pixel_width * (pixel - pivot))
struct PowerLaw {
  double amplitude = 0;
  double slope = 0;
  double pivot = 0;
  double significance = 0;  // of the mean flux, in sigmas
};

PowerLaw fit_power_law(Span<const float> flux,       // (pixels,)
                       Span<const float> ivar,       // (pixels,) 0 leaves a pixel out
                       Span<const float> composite,  // (pixels,)
                       Index first_block,  // where it starts; no earlier pixel may have a weight
                       const PowerLawRule& rule);

void evaluate(const PowerLaw& law, const PowerLawRule& rule, Span<float> values);

}  // namespace balcore
