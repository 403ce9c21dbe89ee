// The move to pixels of equal width in log wavelength, where a redshift is only a shift.
//
// Grid position p is the wavelength 10^(p * step). Measured pixels are never split or
// interpolated, so their noise stays independent: finer ones are averaged into the grid pixel
// that holds their centre, and a coarser one is repeated over the grid pixels that it covers.
// Pixels at one wavelength are averaged first.
#pragma once

#include <vector>

#include "core/span.hpp"

namespace balcore {

struct Observed {
  Span<const double> wavelength;  // (pixels,) in any order
  Span<const double> flux;        // (pixels,)
  Span<const double> ivar;        // (pixels,)
};

struct Grid {
  double step;      // dex
  double shortest;  // wavelengths outside these limits are dropped
  double longest;
};

// Where a spectrum lands on the grid.
struct Placement {
  double origin = 0;  // grid position of the first pixel
  Index pixels = 0;
  bool aligned = false;   // its pixels are already the grid's, in ascending order
  bool in_phase = false;  // they are the grid's, though some may be missing, repeated or reversed
};

struct Resampled {
  double scale;       // flux was divided by this, to bring any unit within single precision
  double coarseness;  // grid pixels to a measured pixel, at least 1
};

// A quantile, below 1, of |flux| + sigma over an even sample of good pixels; NaN if none is good.
double typical_size(Span<const double> flux, Span<const double> ivar, double quantile);

// The pixels that `resample` would not drop as bad, whatever their wavelengths.
std::vector<Index> usable_pixels(const Observed& spectrum);

std::vector<Placement> place(Span<const Observed> spectra, const Grid& grid);

// Pixels with no usable measurement get 0 for both flux and ivar.
void resample(Span<const Observed> spectra, Span<const Placement> placements, const Grid& grid,
              Span<const Index> offsets,  // (spectra + 1,)
              Span<float> flux,           // (pixels,) out
              Span<float> ivar,           // (pixels,) out
              Span<Resampled> results,    // (spectra,) out
              Index threads);

}  // namespace balcore
