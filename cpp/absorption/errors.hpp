// How much an index would change if the spectrum were observed again.
//
// The normalised spectrum, smoothed until its noise is small, stands in for the truth. Each
// realisation adds the pixels' noise and a shift of the continuum, and is scanned by equation 1.
#pragma once

#include <array>

#include "absorption/search.hpp"

namespace balcore {

inline constexpr Index realisations = 64;

struct ErrorRule {
  Matrix<const float> noise;  // (rows, realisations) normal deviates, smoothed as the data are
  Span<const float> shifts;   // (realisations,) normal deviates for the continuum
  float residual_noise;       // the smoothing aims to leave this much
  Index max_window;           // but uses at most this many pixels
};

// Two indices are scanned in each realisation. They have the same fast end, threshold and
// reference, and the first reaches at least as far to the red. Only the first may test its troughs'
// significance.
using SearchPair = std::array<Search, 2>;

void index_errors(const Batch& batch, const Normalised& normalised,
                  Span<const float> continuum_error,  // (pixels,) fractional, from noise alone
                  Span<const Index> seeds,            // (spectra,) not negative
                  const SearchPair& searches, const ErrorRule& rule,
                  Matrix<float> errors,  // (2, spectra) out, km/s
                  Index threads);

}  // namespace balcore
