// The evidence for a template at each of many redshifts, with absorption allowed for:
//
//   flux = (mean + weights . modes) * exp(broken line in ln wavelength) * forest * transmission
//
// The bins are coarse, and a step in redshift is one bin, so each lane of a vector fits its own
// redshift. Transmission is a Markov chain of two states, clear and absorbed, and in both the
// residuals have Student's t distribution. tests/reference/redshift.py is the same in NumPy.
#pragma once

#include <array>

#include "spectra/batch.hpp"

namespace balcore {

inline constexpr Index scan_pixels = 16;  // in a bin, and in a step of redshift
inline constexpr Index scan_modes = 3;
inline constexpr Index scan_knot_bins = 32;  // from one break of the line to the next
inline constexpr float scan_freedom = 6;     // of the residuals

// The rows of a template.
namespace scan_row {
enum : Index {
  mean,
  continuum,  // the mean without its lines
  in_forest,  // 1 to the blue of Lyman alpha, else 0
  starts,     // the probabilities that absorption starts,
  ends,       // and that it ends, in the next bin to the blue
  trust,      // the weight of each bin in the first guess at the broken line
  modes,      // their weights have a scale of 1
  count = modes + scan_modes
};
}

// Bin b holds the grid positions from (first_bin + b) * scan_pixels on. The first and last bins
// stand for all that lie beyond them.
struct ScanTemplate {
  Index first_bin, bins;
  simd::Buffer<float> rows;                    // (scan_row::count, bins)
  std::array<float, scan_modes> least_weight;  // of each mode
  // On the same bins, but of observed wavelength.
  simd::Buffer<float> forest_transmission, forest_variance;
};

// The recipe's ScanRule describes these.
struct ScanRule {
  float slope, bend;  // σ of the line's mean rise from knot to knot, and of the change in that
  float residual, line_residual;
  float absorbed, absorbed_scatter;
  float faintest_emission;
  Span<const float> annealing;  // one for each step of the fit
  Span<const float> kept;       // of the blocks of redshifts, the share that takes each step
};

struct ScanResult {
  // ln of the probability of the data, less a constant of the spectrum. NaN with no data, and minus
  // infinity if its block was not kept.
  float evidence = not_measured;
  // The sum of the products of neighbouring residuals, in σ: what a better model could yet explain.
  float structure = not_measured;
};

// Result (i, j) is for spectrum chosen[i], with the template first_shift[i] + j bins to the red.
// A `rival` is a second template on the same bins, such as a star's. With one, the results are one
// block, whose last is for the rival at rest. In a lane of its own it costs next to nothing.
void scan_redshifts(const Batch& batch,
                    Span<const double> shift,  // (spectra,) observed less rest-frame position
                    Span<const Index> chosen, Span<const Index> first_shift,
                    const ScanTemplate& model, const ScanTemplate* rival, const ScanRule& rule,
                    Matrix<ScanResult> results, Index threads);

}  // namespace balcore
