// Integrals of the absorption between two wavelengths. With f the flux over the continuum, and x
// the distance in pixels from the blue end:
//
//   area   = integral of (1 - f) dx
//   width  = integral of (1 - f) exp(x pixel_width) dx
//   centre = integral of (1 - f) x dx / area
//   depth  = integral of (1 - f)^2 dx / area
//   tau    = integral of -ln(f) dx
//
// Each error has the noise, and a continuum that is out by its fractional error all the way across.
// That of the centre also has one that is out by that much at each end, in opposite senses.
// tests/reference/absorbers.py is the same in NumPy.
#pragma once

#include "absorption/normalise.hpp"

namespace balcore {

struct Window {
  Index spectrum;
  Index partner;     // a spectrum whose gaps are left out too; it may be the same one
  double blue, red;  // rest-frame grid positions
  double forest;  // the variance that the forest adds to a pixel's f, over the square of f's mean
};

struct IntegralRule {
  double pixel_width;  // in ln(wavelength)
  // A run of bad pixels that is no gap takes the weighted mean of so many on each side.
  Index flank;
  // Depth and tau are of bins, each as wide as it must be to have this noise, or `widest_bin`.
  double bin_noise;
  Index widest_bin;
  double forest_end;  // the rest-frame grid position of its red end
};

// All but the first two are NaN if no pixel is measured.
struct Integrals {
  double covered = 0;  // the window's pixels, less those in gaps
  double spanned = 0;  // from the first that is measured to the last
  double area = not_measured, area_error = not_measured;
  double width = not_measured, width_error = not_measured;
  double width_noise = not_measured;  // the part of that error that is due to noise
  double centre = not_measured, centre_error = not_measured;
  double depth = not_measured, depth_error = not_measured;
  double tau = not_measured, tau_error = not_measured;
  double darkest = not_measured;  // the lowest f of a bin
};

void integrate_windows(const Batch& batch, const Normalised& normalised,
                       Span<const float> continuum_error,  // (pixels,) fractional
                       Span<const Window> windows, const IntegralRule& rule,
                       Span<Integrals> results);  // (windows,) out

}  // namespace balcore
