// Measurements of the continuum itself: its flux in a band (section 5) and one emission line.
#pragma once

#include "spectra/batch.hpp"

namespace balcore {

// Rest-frame grid positions.
struct Band {
  double blue, red;
};

struct BandFluxRule {
  Band band;
  Index window;      // of the median filter, odd
  Index min_pixels;  // good ones in the band
};

struct BandFlux {
  float flux = not_measured;  // in the batch's scaled unit
  float snr = not_measured;
};

void measure_band_flux(const Batch& batch, Span<const float> continuum, const BandFluxRule& rule,
                       Span<BandFlux> results,  // (spectra,) out
                       Index threads);

struct LineRule {
  Band blue_anchor, red_anchor;  // a power law through these is the continuum under the line
  Band line;
  double pixel_width;  // in ln(wavelength)
};

struct Line {
  double equivalent_width = not_measured;  // rest frame
  double midpoint = not_measured;          // the wavelength that halves the line's flux
};

void measure_line(const Batch& batch, Span<const float> continuum, const LineRule& rule,
                  Span<Line> lines,  // (spectra,) out
                  Index threads);

}  // namespace balcore
