// The unabsorbed continuum of each spectrum, from fixed components H (sections 4.3 to 4.6).
//
// With f the flux divided by a power law, the weights x >= 0 minimise
//   sum over unmasked pixels of weight * (f - x'H)^2  +  (x - mean)' precision (x - mean).
// The mask of broad absorption is then made again from x'H, until it repeats. Neither it nor the
// mask over a dip takes a pixel that has flag::unabsorbed.
#pragma once

#include <vector>

#include "continuum/absorption_mask.hpp"
#include "continuum/power_law.hpp"
#include "nmf/basis.hpp"
#include "spectra/batch.hpp"

namespace balcore {

struct FitRule {
  MaskRule mask;
  PowerLawRule power_law;
  bool weighted;  // by 1 / (variance + (noise_floor * max(composite, flux))^2); else equally
  float noise_floor;
  // A block's mean flux, less excess_sigmas of its error, may be over (1 + excess_margin) times
  // the composite's. excess_floor times that excess is then added to the noise of its pixels.
  float excess_floor, excess_margin, excess_sigmas;
  Index excess_block;     // pixels in a block, counted from the components' first
  Index slope_alignment;  // the power law's blocks start at a multiple of this, counted likewise
  Index max_iterations;
  Index min_pixels;           // a fit needs this many
  double min_significance;    // and a mean flux this many sigmas above zero
  float dip_depth;            // a hollow this deep in the emission line is unphysical
  Index dip_window;           // pixels that are averaged in looking for one
  bool manual_mask_replaces;  // the automatic mask (section 4.7), rather than adding to it
};

// One redshift bin's components, with what a recipe says about each of their pixels.
// All arrays over pixels have basis.padded() elements.
struct PreparedComponents {
  Basis basis;
  Index first_pixel;  // rest-frame grid position of the basis's first pixel
  simd::Buffer<float> composite;
  simd::Buffer<float> emphasis;  // multiplies each pixel's weight
  Bitmap initial_mask;           // where the first fit may not look
  Bitmap maskable;               // where the iterated mask may reach
  Bitmap off_slope;              // where the power law may not look
  Index dip_start, dip_stop;     // the pixels of the emission line that is checked for dips
  NormalEquations prior;         // on the components' weights; zero for none
  // The smaller sets, largest first. Each is (its size, basis.size()) and mixes the components.
  std::vector<std::vector<Coefficients>> smaller_sets;
};

enum FitStatus : std::int32_t { fitted, not_attempted, too_few_pixels, no_signal, diverged };

struct Fit {
  std::int32_t status = not_attempted;
  std::int32_t components = 0;
  std::int32_t pixels = 0;    // that the fit used
  std::int32_t masked = 0;    // good pixels lost to broad absorption, dips and the user's mask
  float chi2 = not_measured;  // per degree of freedom
  float slope = not_measured;
  bool reduced = false;
  bool slope_corrected = false;
  bool dip_masked = false;
  bool dip_remains = false;
};

// Each array has one value for each pixel of the batch, NaN where there is no continuum.
struct Continua {
  Span<float> continuum;
  Span<float> error;  // 1 sigma from the weights' covariance, as a fraction of the continuum
  Span<float> normalisation;  // what the flux was divided by for the fit; may be empty
  Span<Flags> flags;          // the batch's flags, with flag::broad and flag::dip added
};

void masked_fit(const Batch& batch, Span<const PreparedComponents* const> models,
                Span<const Index> choice,        // (spectra,) its model, or -1 for none
                Span<const double> slope_limit,  // (spectra,) steeper slopes are divided out
                const FitRule& rule, const Continua& continua,
                Span<Fit> fits,  // (spectra,) out
                Index threads);

}  // namespace balcore
