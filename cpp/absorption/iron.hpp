// The evidence for iron's many lines, at the velocities where the low ions absorb.
//
//   1 - flux / continuum = a (first * profile) + b (second * profile) + red noise + white noise
//
// where * is a convolution of an ion's lines with the low ions' profile, scaled so that the first's
// peak is 1. A fitted continuum runs through much of such absorption, and the red noise stands for
// that: it is an Ornstein-Uhlenbeck process, which a Kalman filter whitens. The absorption also
// passes for noise when errors are estimated, so the variance has an unknown factor, with an
// inverse chi-squared prior. With chi2 that of the whitened residuals of n bins, the likelihood is
// then (freedom + chi2)^(-(freedom + n) / 2).
#pragma once

#include <array>
#include <vector>

#include "absorption/binned_ratio.hpp"

namespace balcore {

inline constexpr Index iron_extents = 3;

struct IronRule {
  double first_position;  // of the first bin's first pixel
  Index bins;
  Index bin;  // pixels, as in the profile
  // (3, bins + profile's bins - 1): the two ions' lines, then 1 at the low ions' own lines, whose
  // troughs are left out. The j-th slowest velocity shifts element i + j of a row into bin i.
  Matrix<const float> lines;
  Matrix<const double> depths;  // (trials, 2) a and b, each pair as likely as any other
  // Iron may absorb in only the slowest part of the profile. These are that part's widths, in bins,
  // rising, each as likely as any other.
  std::array<float, iron_extents> extents;
  float roughness;  // added to each bin's noise
  float red;        // sigma of the red noise
  float memory;     // the correlation of its neighbouring bins
  double freedom;
  float negligible;  // velocities with a lower probability than this are left out
};

class IronEvidence {
 public:
  // ln of the Bayes factor. The profile is the probability of the low ions, from fast to slow.
  double run(const RatioPixels& pixels, Span<const float> profile, const IronRule& rule);

 private:
  void convolve(Span<const float> profile, const IronRule& rule);

  std::vector<float> shapes_;           // (2, iron_extents, bins) for each ion
  std::vector<float> low_ion_troughs_;  // (bins,) 1 or more within them
  std::vector<double> trials_;
};

}  // namespace balcore
