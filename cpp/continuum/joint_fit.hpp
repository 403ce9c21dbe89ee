// Emission, calibration and absorption, fitted together on bins of a few pixels:
//
//   flux = (mean + weights . modes) * exp(spline) * exp(-forest) * transmission + noise
//
// The weights, each bend of the spline and the noise have Student's t distributions, and the
// transmission is the Markov chain of absorption_chain.hpp. Gauss-Newton steps alternate with
// forward-backward passes. tests/reference/joint_fit.py is the same in NumPy.
#pragma once

#include "continuum/absorption_chain.hpp"
#include "continuum/gauss_newton.hpp"
#include "continuum/masked_fit.hpp"

namespace balcore {

inline constexpr Index bin_pixels = 4;

// Nearly every array has a value for each bin, and is padded to whole segments.
struct JointModel {
  Index first_pixel;  // rest-frame grid position
  Index bins;         // without the padding
  Index count;        // of the modes; their weights have a unit prior
  simd::Buffer<float> mean, modes;
  std::vector<Index> reaching;    // (segments,) as in Derivatives
  std::vector<double> stiffness;  // (modes,) the precision of a weight that is negative
  simd::Buffer<float> residual;   // the fractional variance that the modes leave
  simd::Buffer<float> forest;     // mean optical depth, for a forest of strength 1
  simd::Buffer<float> suspect;    // 1 where the first start takes the flux to be absorbed, else 0
  // A trough in these bins goes with others, which are so many bins to the blue of it.
  std::pair<Index, Index> leading;
  std::vector<Index> companions;
  AbsorptionChain chain;
  Index slide;  // the mode that shifts all the lines
  // (tile, bins) σ, in bins, of each way that the lines may shift. The last is a change of
  // redshift.
  simd::Buffer<float> shifts;
};

// The recipe's JointRule describes these.
struct JointRule {
  double weight_freedom;
  double bend, bend_freedom, end_bend, end_length, slope;
  float correlation, forest_variance, faintest_emission, unabsorbed_error;
  Span<const float> annealing, clear_annealing;
  Index max_steps;
  double tolerance, evidence_share;
  Index min_pixels;
  float min_significance;
  double pixel_width;  // in ln(wavelength)
};

struct JointResult {
  std::int32_t status = too_few_pixels;  // as for the masked fit
  std::int32_t pixels = 0, masked = 0;   // good ones: clear, and in troughs
  float chi2 = not_measured;             // of a clear bin, with the residual variance
  float slope = not_measured;
  float evidence = not_measured;
  // Of the lines to the red, as one Gauss-Newton step has it, in units of the last of the `shifts`.
  float shift = not_measured, shift_error = not_measured;
};

// They have no pixels if only the JointResult is wanted.
struct JointContinua {
  Span<float> continuum;    // (pixels,) NaN where there is none
  Span<float> noise_error;  // (pixels,) fractional, from noise alone
  Span<float> total_error;  // (pixels,) and with the prior and the residual variance
  Span<Flags> flags;        // (pixels,)
};

// What training needs of each spectrum. The matrices have no rows if it is not wanted.
struct Expectations {
  Matrix<float> flux;     // (spectra, bins) over the spline and the forest
  Matrix<float> ivar;     // (spectra, bins) of that, from noise and the forest's scatter
  Matrix<float> clear;    // (spectra, bins) the probability of no absorption
  Matrix<float> weights;  // (spectra, modes)
  Matrix<float> root;     // (spectra, modes * modes) Cholesky factor of the weights' precision
};

void joint_fit(const Batch& batch, const JointModel& model,
               Span<const double> forest,  // (spectra,) its strength; NaN to leave a spectrum out
               const JointRule& rule, const JointContinua& out, const Expectations& expectations,
               Span<JointResult> results,  // (spectra,) out
               Index threads);

}  // namespace balcore
